"""The largest values delay no small request for long, and cause no false failure."""

import random
import time

import pytest

from checkers import wait_tidy
from harness import (
    MIB, Crowd, MemoryBounds, Proxy, SmallClient, assert_no_failure, encode_request, key_path,
)

pytestmark = [pytest.mark.heavy, pytest.mark.unsanitized]


def make_value(size):
    """Its pattern repeats at no power of two, so a piece out of place shows."""
    block = random.Random(size).randbytes(100_003)
    return (block * (size // len(block) + 1))[:size]


def assert_same(got, value):
    """Keeps pytest from comparing the two for its report."""
    is_same = got == value
    assert is_same, repr(got[:200] if isinstance(got, bytes) else got)


class SlowLink:
    """One direction of a link that is slower than the processes at its ends. It notes the small
    client's count at each piece of the middle of a value of `size` bytes."""

    def __init__(self, small, size):
        self.trips = []
        self._small, self._size, self._passed = small, size, 0

    def admit(self, piece):
        self._passed += len(piece)
        if self._size // 10 < self._passed < self._size * 9 // 10:
            self.trips.append(self._small.trips)
        time.sleep(len(piece) / (128 * MIB))
        return True


@pytest.mark.parametrize("direction", ["write", "read"])
def test_small_requests_pass_a_large_value_on_its_link(sandbox, direction):
    cluster = sandbox.cluster(
        nodes=1, copies=1, balancers=1, spawn="none", max_value="128M", request_timeout="30s",
        wait=False,
    )
    port = sandbox.port()
    proxy = Proxy(sandbox, port)
    cluster.start_node(listen=f"127.0.0.1:{port}", advertise=proxy.address, memory="512M")
    cluster.wait_serving()
    client, value = cluster.http(), make_value(100 * MIB)
    if direction == "read":
        client.put("large", value).expect(201)
    with SmallClient(cluster) as small:
        link = SlowLink(small, len(value))
        if direction == "write":
            proxy.admit = link.admit
            client.put("large", value).expect(201)
        else:
            proxy.admit_back = link.admit
            assert_same(client.get("large").body, value)
    assert link.trips[-1] - link.trips[0] >= 4, "small requests waited for the whole value"
    assert_no_failure(cluster)


@pytest.mark.parametrize("readers", [32, pytest.param(200, marks=pytest.mark.full_size)])
def test_readers_of_one_large_value_get_no_error_beside_writers(sandbox, readers):
    cluster = sandbox.cluster(max_nodes=2, balancers=1)
    cluster.http().put("{tag}large", make_value(8 * MIB)).expect(201)
    bounds, request = MemoryBounds(cluster), encode_request("GET", key_path("{tag}large"))

    async def read(client):
        for _ in range(3):
            await client.send(request)
            assert await client.read_response() == (200, 8 * MIB)

    with SmallClient(cluster, "{tag}one"), SmallClient(cluster, "{tag}two"):
        with Crowd(cluster.balancers()[0]["url"], readers) as crowd:
            crowd.run(read)
    print(bounds)
    bounds.check()
    assert_no_failure(cluster)


@pytest.mark.parametrize("size, failure_timeout", [
    pytest.param(100 * MIB, "1s", id="100M"),
    pytest.param(
        512 * MIB, "2s", id="512M", marks=[pytest.mark.full_size, pytest.mark.time_limit(600)]
    ),
])
def test_largest_value_is_written_read_copied_and_moved_without_a_failure(
    sandbox, size, failure_timeout
):
    cluster = sandbox.cluster(
        max_value=size, node_memory=3 * size, spawn="none", failure_timeout=failure_timeout,
        wait=False,
    )
    nodes = {node.id: node for node in (cluster.start_node(memory=3 * size) for _ in range(2))}
    cluster.wait_serving()
    cluster.start_node(memory=3 * size, standby=True)
    bounds = MemoryBounds(cluster, max(256 * MIB, 2 * size), oversized=size)
    value = make_value(size)

    with SmallClient(cluster) as small:
        cluster.http().put("large", value).expect(201)
        assert_same(cluster.resp(1).call("GET", "large"), value)
        value = value[::-1]
        assert cluster.resp().call("SET", "large", value) == "OK"

        # The new node is sent a copy, and the follower takes over.
        primary = nodes[cluster.locate("large")["primary"]]
        cluster.drain(primary.id)
        cluster.wait_settled(lambda view: any(
            (node["id"], node["state"]) == (primary.id, "drained") for node in view["nodes"]
        ), timeout=100)
        assert_same(cluster.http(1).get("large").body, value)
    print(f"{bounds}; the longest small command took {small.longest_wait:.3f} s")
    assert_no_failure(cluster)
    bounds.check()
    wait_tidy(cluster, copies=2)
