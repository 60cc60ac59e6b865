"""One cluster for each module's tests that neither harm it nor need other settings."""

import pytest


@pytest.fixture(scope="module")
def shared(module_sandbox):
    return module_sandbox.cluster(vnodes=4, max_value="1M")


@pytest.fixture(scope="module")
def redis(module_sandbox):
    return module_sandbox.redis()


@pytest.fixture
def resp(shared):
    """Every database is empty."""
    with shared.resp() as client:
        assert client.call("FLUSHALL") == "OK"
        yield client


@pytest.fixture
def http(shared, resp):
    """On the other balancer than `resp`."""
    with shared.http(1) as client:
        yield client
