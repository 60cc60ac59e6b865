"""Collections of a great many members move and fail over like strings, and fail no node."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import pytest

from checkers import wait_tidy
from harness import (
    MIB, MemoryBounds, RespError, SmallClient, assert_no_failure, kill, metric, paused, wait_until,
)

pytestmark = [pytest.mark.heavy, pytest.mark.unsanitized]

KEY, BATCH = "{tag}large", 1000
SIZES = [50_000, pytest.param(1_000_000, marks=pytest.mark.full_size)]


class Kind(NamedTuple):
    add: str
    remove: str
    scan: str
    read: tuple

    def adding(self, members, key=KEY):
        """Each member is its own value or score."""
        width = 2 if self.add in ("HSET", "ZADD") else 1
        return self.add, key, *itertools.chain(*zip(*[members] * width))

    def fill(self, client, size, key=KEY):
        replies = client.pipeline(
            self.adding(range(first, first + BATCH), key) for first in range(0, size, BATCH)
        )
        assert all(isinstance(reply, int) for reply in replies)

    def members(self, client, key=KEY):
        found = list(map(int, client.call(self.read[0], key, *self.read[1:])))
        return found if self.add in ("RPUSH", "ZADD") else sorted(found)


KINDS = {
    "hash": Kind("HSET", "HDEL", "HSCAN", ("HVALS",)),
    "set": Kind("SADD", "SREM", "SSCAN", ("SMEMBERS",)),
    "zset": Kind("ZADD", "ZREM", "ZSCAN", ("ZRANGE", 0, -1)),
    "list": Kind("RPUSH", "LPOP", "", ("LRANGE", 0, -1)),
}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_it_is_written_and_scanned_while_it_moves_and_its_copies_are_equal(sandbox, kind, size):
    cluster = sandbox.cluster(nodes=2, balancers=1, migration_rate=size * 20)
    client = cluster.resp(timeout=100)
    kind.fill(client, size)
    first, end, cursor, met = 0, size, None, set()

    def scan(count):
        nonlocal cursor
        if kind.scan and cursor != b"0":
            cursor, page = client.call(kind.scan, KEY, cursor or 0, "COUNT", count)
            met.update(map(int, page))

    def write_and_scan():
        nonlocal first, end
        removed = [10] if kind.remove == "LPOP" else range(first, first + 10)
        client.pipeline([kind.adding(range(end, end + 10)), (kind.remove, KEY, *removed)])
        first, end = first + 10, end + 10
        scan(10)

    old = cluster.primary_of(KEY)
    with SmallClient(cluster, "{tag}small"):
        cluster.drain(old["id"])
        cluster.wait_for(lambda view: write_and_scan() or view["settled"] and all(
            old["id"] not in (entry["primary"], *entry["followers"])
            for entry in view["virtual_nodes"]
        ), interval=0, timeout=90)
    assert first > 100 and cursor != b"0"
    while kind.scan and cursor != b"0":
        scan(5000)
    assert not kind.scan or met >= set(range(first, size))
    assert client.call("COPY", KEY, "{tag}twin") == 1
    assert_no_failure(cluster)

    for _ in range(2):  # each copy in turn
        assert kind.members(client) == kind.members(client, "{tag}twin") == list(range(first, end))
        wait_tidy(cluster, copies=2)
        kill(cluster.primary_of(KEY)["pid"])


def test_a_primary_does_not_pile_up_work_for_its_follower(sandbox):
    cluster = sandbox.cluster(nodes=2, balancers=1, failure_timeout="30s", request_timeout="30s")
    client, primary = cluster.resp(timeout=100), cluster.primary_of(KEY)
    follower, = (node for node in cluster.nodes() if node["id"] != primary["id"])
    assert client.call("SADD", KEY, -1) == 1
    before = metric(primary, "node_requests_total")
    with ThreadPoolExecutor() as pool, paused(follower["pid"]):
        filled = pool.submit(KINDS["set"].fill, client, 16 * BATCH)
        wait_until(lambda: metric(primary, "node_requests_total")
                   + metric(primary, "node_held_requests") == before + 16)
        ran = metric(primary, "node_requests_total") - before
    filled.result()
    assert ran <= 8 and client.call("SCARD", KEY) == 16 * BATCH + 1


@pytest.mark.parametrize("size", SIZES)
def test_they_expire_are_evicted_and_are_deleted(sandbox, size):
    limit = max(size * 64, 4 * MIB)
    cluster = sandbox.cluster(nodes=2, max_nodes=2, balancers=1, node_memory=limit)
    client, bounds = cluster.resp(timeout=100), MemoryBounds(cluster)

    def is_freed():
        return all(metric(node, "memory_used_bytes") < size for node in cluster.nodes())

    def crowds_it_out(serial=itertools.count()):
        """It has been used often, so only items that are used again can."""
        n = next(serial)
        stored, _, exists = client.pipeline([
            ("SET", f"{{tag}}{n}", b"v" * (limit // 32)), ("TOUCH", f"{{tag}}{n - 8}"),
            ("EXISTS", KEY),
        ])
        assert stored == "OK"
        return not exists

    for kind in KINDS.values():
        for words in ("PEXPIRE", KEY, 1), ("DEL", KEY):
            kind.fill(client, size)
            assert client.call(*words) == 1
            wait_until(is_freed)
        kind.fill(client, size)
        wait_until(crowds_it_out, "its eviction", interval=0)
        assert client.call("FLUSHALL") == "OK"
    bounds.check()
    assert_no_failure(cluster)


@pytest.mark.parametrize("size, timeout", [
    (150_000, "600ms"), pytest.param(500_000, "2s", marks=pytest.mark.full_size),
])
def test_work_up_to_the_limit_fails_no_node_and_more_is_refused(sandbox, size, timeout):
    cluster = sandbox.cluster(nodes=2, max_nodes=2, balancers=1, failure_timeout=timeout)
    client = cluster.resp(timeout=100)
    KINDS["zset"].fill(client, size)
    assert client.call("ZUNIONSTORE", "{tag}all", 1, KEY) == size
    assert client.call("SET", "{tag}text", "ab" * 10_000) == "OK"
    for words in [("ZUNIONSTORE", "{tag}all", 5, *[KEY] * 5), ("LCS", "{tag}text", "{tag}text")]:
        refusal = client.call(*words)
        assert isinstance(refusal, RespError) and "too long" in refusal.message
    assert client.call("ZREMRANGEBYRANK", "{tag}all", 1, -1) == size - 1
    assert_no_failure(cluster)
