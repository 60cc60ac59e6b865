"""Balancers answer reads of hot keys themselves, and are never stale."""

import time

import pytest

from checkers import CUT_OFF, HotRegisters, Workload
from harness import RespError, key_path, kill, metric, paused, wait_until

READS = {
    "GET": ("GET", "{k}text"),
    "MGET": ("MGET", "{k}text", "{k}absent", "elsewhere"),
    "HGET": ("HGET", "{k}hash", "field"),
    "HGETALL": ("HGETALL", "{k}hash"),
}


def leased(cluster, balancer=0):
    return metric(cluster.balancers()[balancer], "balancer_leased_reads_total")


def lease(cluster, read, balancer=0):
    """Calls read() until the balancer answers it by itself, and returns that answer."""
    watched = cluster.balancers()[balancer]

    def is_leased():
        before = metric(watched, "balancer_leased_reads_total")
        answer = read()
        return metric(watched, "balancer_leased_reads_total") > before and [answer]

    return wait_until(is_leased, "a lease", interval=0)[0]


@pytest.fixture(scope="module")
def shared(module_sandbox):
    return module_sandbox.cluster()


@pytest.mark.parametrize("name", [*READS, "HTTP"])
def test_few_reads_of_a_key_that_is_written_now_and_then_reach_a_node(shared, name):
    reader, web, writer = shared.resp(0), shared.http(0), shared.resp(1)

    def read(count):
        if name == "HTTP":
            return [got.body for got in web.pipeline([("GET", key_path("{k}text"))] * count)]
        return reader.pipeline([READS[name]] * count)

    def at_nodes():
        return sum(metric(node, "node_requests_total") for node in shared.nodes())

    lease(shared, lambda: read(20))
    before = at_nodes()
    for number in range(10):
        value = b"value %d" % number
        writer.pipeline([("SET", "{k}text", value), ("HSET", "{k}hash", "field", value)])
        wanted = {"MGET": [value, None, None], "HGETALL": [b"field", value]}.get(name, value)
        assert read(500) == [wanted] * 500
    assert at_nodes() - before < 10 * 500 * 0.05


CHANGES = [
    [("APPEND", "{c}a", "+")], [("DEL", "{c}a")], [("PEXPIREAT", "{c}a", 1)], [("FLUSHALL",)],
    [("RENAME", "{c}a", "{c}b")], [("RENAME", "{c}b", "{c}a")], [("BITOP", "NOT", "{c}a", "{c}b")],
    [("COPY", "{c}b", "{c}a", "REPLACE")], [("MULTI",), ("SET", "{c}a", "new"), ("EXEC",)],
    [("EVAL", "return redis.call('set', '{c}a', 'new')", 1, "{c}b")],
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change[0][0])
def test_every_kind_of_change_is_seen_at_once(shared, change):
    reader, writer = shared.resp(0), shared.resp(1)
    writer.call("MSET", "{c}a", "old", "{c}b", "other")
    assert lease(shared, lambda: reader.pipeline([("GET", "{c}a")] * 20)) == [b"old"] * 20
    assert not any(isinstance(reply, RespError) for reply in writer.pipeline(change))
    assert reader.call("GET", "{c}a") == writer.call("GETEX", "{c}a") != b"old"


def test_connection_reads_its_own_pipelined_writes_and_its_own_database(shared):
    client = shared.resp()
    client.call("SET", "own", 0)
    lease(shared, lambda: client.pipeline([("GET", "own")] * 20))
    replies = client.pipeline([
        ("GET", "own"), ("SELECT", 1), ("GET", "own"), ("SELECT", 0), ("INCR", "own"),
        ("GET", "own"), ("FLUSHDB",), ("GET", "own"),
    ])
    assert replies == [b"0", "OK", None, "OK", 1, b"1", "OK", None]


def test_leased_http_read_has_its_etag_conditions_and_time_left(shared):
    client = shared.http()
    etag = client.put("page", "body", ttl="1h").etag
    for headers, status in (({}, 200), ({"If-None-Match": etag}, 304), ({"If-Match": '"0"'}, 412)):
        response = lease(shared, lambda: client.get("page", headers)).expect(status)
        assert status == 412 or response.etag == etag

    def left():
        return int(lease(shared, lambda: client.get("page")).headers["ringcache-ttl"])

    first = left()
    assert 3_500_000 < first <= 3_600_000
    wait_until(lambda: left() <= first - 200, "the time left to fall")
    shared.resp(1).call("PEXPIRE", "page", 300)
    deadline = time.monotonic() + 0.3
    while time.monotonic() < deadline + 0.05:
        client.get("page")
    client.get("page").expect(404)


def test_leased_reads_count_as_hits_but_not_as_a_nodes_requests(sandbox):
    cluster = sandbox.cluster(nodes=1)
    client = cluster.resp()
    client.call("SET", "key", "value")
    for _ in range(1000):
        client.call("GET", "key")
    cluster.wait_for(lambda view: view["nodes"][0]["hits"] == 1000, "the hits to be reported")
    assert cluster.node("n1")["requests"] == 1001 - leased(cluster) < 500


def test_without_hot_memory_every_read_reaches_a_node(sandbox):
    cluster = sandbox.cluster(nodes=1, hot_memory=0)
    client = cluster.resp()
    for _ in range(300):
        client.call("GET", "key")
    assert metric(cluster.node("n1"), "node_requests_total") == 300


def test_silent_balancer_holds_writes_up_only_until_its_lease_ends(sandbox):
    cluster = sandbox.cluster(nodes=1, failure_timeout="30s")
    reader, writer = cluster.resp(0), cluster.resp(1)
    keys = [f"key{number}" for number in range(20)]
    for key in keys:
        lease(cluster, lambda: reader.pipeline([("GET", key)] * 20))
    reader.pipeline(("GET", key) for key in keys)
    with paused(cluster.balancers()[0]["pid"]):
        for key in keys:
            assert writer.call("SET", key, "new") == "OK"
        reader.send(b"".join(b"GET %b\r\n" % key.encode() for key in keys))
    assert [reader.read_reply() for _ in keys] == [b"new"] * len(keys)
    assert metric(cluster.node("n1"), "node_lapsed_leases_total") <= 1


def test_hot_keys_are_linearizable_through_pauses_moves_and_deaths(sandbox):
    cluster = sandbox.cluster(nodes=3, failure_timeout="1s", balancer_port=sandbox.port(2))
    registers = HotRegisters()
    first, second = cluster.balancers()

    def primary():
        return cluster.node(cluster.admin("GET", key_path(registers.keys[0], "locate"))
                            .json()["primary"])

    def await_leases():
        cluster.wait_settled()
        before = leased(cluster)
        wait_until(lambda: leased(cluster) > before + 100, "reads under a lease")
        return primary()

    def await_successor(old):
        wait_until(lambda: (primary() or old)["id"] != old["id"], "another primary")
        workload.advance(balancer=1)

    with Workload(cluster, registers, tolerate=[CUT_OFF], pinned=True) as workload:
        for replace in (lambda node: cluster.drain(node["id"]), lambda node: kill(node["pid"])):
            old = await_leases()
            with paused(first["pid"]):
                replace(old)
                await_successor(old)
        old = await_leases()
        with paused(old["pid"]):
            await_successor(old)
        await_leases()
        kill(first["pid"])
        cluster.wait_settled(lambda view: {first["id"], second["id"]} < {
            first["id"], *(balancer["id"] for balancer in view["balancers"])})
