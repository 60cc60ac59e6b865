"""An atomic step that is too large for its node is refused before it changes anything."""

import pytest

from harness import MIB, MemoryBounds, RespError, assert_no_failure

pytestmark = pytest.mark.unsanitized


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(node_memory="16M", max_nodes=2, balancers=1)


def transact(client, commands):
    return client.pipeline([("MULTI",), *commands, ("EXEC",)])[-1]


def assert_refused(replies, count):
    """For good: TRYAGAIN would have the client send it again."""
    assert [type(reply) for reply in replies] == [RespError] * count
    assert not [r for r in replies if r.message.startswith(("TRYAGAIN", "ERR outcome unknown"))]


def test_transaction_that_would_outgrow_its_node_is_refused(cluster):
    client, bounds = cluster.resp(), MemoryBounds(cluster)
    assert client.call("SET", "{tag}mark", "old") == "OK"
    growth = [("SETRANGE", f"{{tag}}{i}", 8 * MIB, "x") for i in range(40)]
    replies = transact(client, [("SET", "{tag}mark", "new"), *growth])
    bounds.check()
    assert_refused(replies, 41)
    assert client.pipeline([("GET", "{tag}mark"), ("DBSIZE",)]) == [b"old", 1]

    fitting = [("SETRANGE", f"{{tag}}{i}", MIB, "x") for i in range(4)]
    assert transact(client, fitting) == [MIB + 1] * 4
    assert_no_failure(cluster)


def test_transaction_whose_reply_would_be_too_large_is_refused(cluster):
    client, value = cluster.resp(), b"v" * MIB
    assert client.call("SET", "{tag}large", value) == "OK"
    assert_refused(transact(client, [("SET", "{tag}mark", 1), *[("GET", "{tag}large")] * 100]), 101)
    assert client.call("EXISTS", "{tag}mark") == 0
    MemoryBounds(cluster).check()

    # Larger than the node, but under 64M.
    assert transact(client, [("GET", "{tag}large")] * 50).count(value) == 50
    MemoryBounds(cluster, oversized=50 * MIB).check()
    assert_no_failure(cluster)
