"""The largest values delay no small request for long, and cause no false failure."""

import asyncio
import random
import threading
import time

import pytest

from checkers import wait_tidy
from harness import (
    MIB, Crowd, MemoryBounds, SmallClient, assert_no_failure, encode_command, encode_request,
    key_path, paused, start_behind_proxy, wait_until,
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


def node_behind_proxy(sandbox, **flags):
    cluster = sandbox.cluster(
        nodes=1, copies=1, spawn="none", max_value="128M", wait=False, **flags
    )
    _, proxy = start_behind_proxy(sandbox, cluster.start_node, memory="512M")
    cluster.wait_serving()
    return cluster, proxy


@pytest.mark.parametrize("direction", ["write", "read"])
def test_small_requests_pass_a_large_value_on_its_link(sandbox, direction):
    cluster, proxy = node_behind_proxy(sandbox, balancers=1, request_timeout="30s")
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


def test_upload_that_moves_outlasts_the_request_timeout_and_so_do_those_behind_it(sandbox):
    cluster, proxy = node_behind_proxy(sandbox, balancers=2, request_timeout="2s")
    proxy.admit = lambda piece: time.sleep(len(piece) / (32 * MIB)) is None
    first, second = cluster.resp(0), cluster.resp(1)
    pieces = proxy.pieces
    first.send(encode_command("SET", "first", make_value(100 * MIB)))
    wait_until(lambda: proxy.pieces > pieces + 100, "the first upload")
    assert second.call("SET", "second", make_value(4 * MIB)) == "OK"
    assert first.read_reply() == "OK"


def test_upload_that_was_given_up_does_not_overwrite_its_clients_next_write(sandbox):
    cluster, proxy = node_behind_proxy(
        sandbox, balancers=1, request_timeout="2s", failure_timeout="60s"
    )
    client, flowing, pieces = cluster.resp(), threading.Event(), proxy.pieces
    proxy.admit = lambda piece: proxy.pieces < pieces + 100 or flowing.wait(30)
    assert client.call("SET", "key", make_value(100 * MIB)).message.startswith("TRYAGAIN")
    flowing.set()
    assert client.call("SET", "key", "later") == "OK"
    assert client.call("SET", "other", make_value(4 * MIB)) == "OK"  # Pieces keep their order.
    assert client.call("STRLEN", "key") == 5


def test_largest_reply_gets_its_turn_among_smaller_ones(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=1, copies=1, node_memory="64M")
    client, sizes = cluster.resp(), []
    assert client.call("MSET", "largest", b"v" * 16 * MIB, "large", b"v" * 3 * MIB) == "OK"

    def read_largest():
        wait_until(lambda: len(sizes) > 40, "the crowd")
        start = len(sizes)
        assert client.call("GET", "largest").count(b"v") == 16 * MIB
        return len(sizes) - start

    async def read(member):
        if member.number == 0:
            passed_by = await asyncio.to_thread(read_largest)
            sizes.append(None)
            assert passed_by < 300
        while None not in sizes and len(sizes) < 500:
            await member.send(encode_command("GET", "large"))
            sizes.append(await member.read_reply())

    with Crowd(cluster.balancers()[1]["redis"], 40) as crowd:
        crowd.run(read)


def test_reply_that_waits_for_room_on_a_node_that_is_stuck_gets_an_error(sandbox):
    cluster = sandbox.cluster(
        max_nodes=2, balancers=1, node_memory="64M", request_timeout="2s", failure_timeout="60s"
    )
    writer, reader, value = cluster.resp(), cluster.resp(), b"v" * 16 * MIB
    keys = [f"key-{i}" for i in range(20)]
    primary = cluster.locate(keys[0])["primary"]
    keys = [key for key in keys if cluster.locate(key)["primary"] == primary][:2]
    assert [writer.call("SET", key, value) for key in keys] == ["OK", "OK"]
    follower = next(node for node in cluster.nodes() if node["id"] != primary)
    with paused(follower["pid"]):
        assert writer.call("GETSET", keys[0], "small").message.startswith("ERR outcome unknown")
        assert reader.call("GET", keys[1]).message.startswith("TRYAGAIN")
    assert_same(reader.call("GET", keys[1]), value)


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
