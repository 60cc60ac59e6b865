"""A pipeline that is written whole before the first read works up to 5/8 of --client-memory. Past
that it gets its earlier replies, an error and a close. Neither side ever waits for ever."""

import contextlib

import pytest

from harness import MIB, MemoryBounds, RespError, encode_command, key_path

pytestmark = pytest.mark.unsanitized

VALUE_SIZE = 32 * 1024
# For one write to make any progress.
TIMEOUT = 10


def value_of(serial):
    return (b"%d " % serial).ljust(VALUE_SIZE, b"v")


class OverResp:
    def __init__(self, cluster):
        self.client = cluster.resp(timeout=TIMEOUT)

    def encode(self, value):
        return encode_command("SET", "key", value), encode_command("GET", "key")

    def read(self):
        """(None, body), or (the error's text, None)."""
        reply = self.client.read_reply()
        if isinstance(reply, RespError):
            assert reply.message.startswith("ERR ")
            return reply.message, None
        return None, b"" if reply == "OK" else reply


class OverHttp:
    def __init__(self, cluster):
        self.client = cluster.http(timeout=TIMEOUT)

    def encode(self, value):
        path = key_path("key")
        return self.client.encode("PUT", path, value), self.client.encode("GET", path)

    def read(self):
        response = self.client.read_response().expect(200, 201, 204, 503)
        return (response.text, None) if response.status == 503 else (None, response.body)


def write_pipeline(protocol, size):
    """Pairs of a write and a read of what it wrote. Returns how many."""
    pairs = size // VALUE_SIZE
    for serial in range(pairs):
        try:
            protocol.client.send(b"".join(protocol.encode(value_of(serial))))
        except TimeoutError:
            pytest.fail(f"the balancer stopped reading after {serial * VALUE_SIZE // MIB} MiB")
    return pairs


def read_pipeline(protocol, pairs):
    """The last write that was acknowledged, and the error that ended the replies, if any."""
    written = None
    for serial in range(pairs):
        for due in (b"", value_of(serial)):
            error, body = protocol.read()
            if error:
                return written, error
            assert body == due
            written = serial
    return written, None


def start(sandbox, budget):
    """`budget` is in MiB, or None for the default."""
    cluster = sandbox.cluster(
        nodes=1, copies=1, balancers=1, max_value="1M", client_memory=budget and budget * MIB
    )
    return cluster, MemoryBounds(cluster, (budget or 256) * MIB)


@pytest.mark.parametrize("budget, size", [(None, 100), (32, 18)])
@pytest.mark.parametrize("over", [OverResp, OverHttp])
def test_pipeline_written_before_any_read_works_within_the_budget(sandbox, over, budget, size):
    cluster, bounds = start(sandbox, budget)
    protocol = over(cluster)
    pairs = write_pipeline(protocol, size * MIB)
    assert read_pipeline(protocol, pairs) == (pairs - 1, None)
    bounds.check()


@pytest.mark.parametrize("budget, size", [(None, 250), (32, 100)])
@pytest.mark.parametrize("over", [OverResp, OverHttp])
def test_pipeline_past_the_budget_gets_an_error_and_a_close(sandbox, over, budget, size):
    cluster, bounds = start(sandbox, budget)
    protocol = over(cluster)
    with contextlib.suppress(ConnectionError):
        write_pipeline(protocol, size * MIB)
    written, error = read_pipeline(protocol, size * MIB // VALUE_SIZE)
    assert error and "--client-memory" in error
    assert protocol.client.read_to_end() == b""
    assert cluster.resp().call("GET", "key") == value_of(written)
    bounds.check()
