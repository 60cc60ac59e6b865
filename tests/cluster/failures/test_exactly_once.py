"""Nodes die and links break under pipelined writes. No client gets an error, and each write is
applied once."""

import contextlib
import threading

import pytest

from checkers import (
    CasCounter, Counter, Limiter, Lock, Pipelines, SharedQueue, Transfers, Workload, assert_holds,
    load, make_items, wait_tidy,
)
from harness import MIB, Proxy, encode_command, kill, metric, pause, paused, resume, wait_until


def writers(cluster):
    return Workload(cluster, Pipelines(), SharedQueue("queue"), Counter("count"), CasCounter("cas"),
                    Lock("{queue}lock"), Limiter("{queue}limiter"), Transfers("queue"))


def wait_failed_over(cluster, *victims):
    ids = {victim["id"] for victim in victims}
    cluster.wait_for(lambda view: not ids & {entry["primary"] for entry in view["virtual_nodes"]})


def total(cluster, name):
    return sum(metric(node, name) for node in cluster.nodes("active"))


class Behind:
    """A hand-started node that all others reach through a proxy."""

    def __init__(self, cluster, **flags):
        port = cluster.sandbox.port()
        self.proxy = Proxy(cluster.sandbox, port)
        self.process = cluster.start_node(
            listen=f"127.0.0.1:{port}", advertise=self.proxy.address, **flags
        )

    def break_links(self):
        self.proxy.cut()
        self.proxy.mend()

    @contextlib.contextmanager
    def losing_replies(self):
        """What it answers meanwhile never arrives, and then its links break."""
        over = threading.Event()
        self.proxy.admit_back = lambda piece: over.wait() and False
        try:
            yield
        finally:
            self.proxy.admit_back = lambda piece: True
            over.set()
            self.break_links()


def cluster_behind_proxies(sandbox, copies, **flags):
    cluster = sandbox.cluster(nodes=copies, copies=copies, spawn="none", wait=False, **flags)
    nodes = [Behind(cluster) for _ in range(copies)]
    cluster.wait_serving()
    return cluster, {node.process.id: node for node in nodes}


@pytest.mark.parametrize("copies, fault", [(2, kill), (3, kill), (2, pause), (3, pause)])
def test_primaries_fail_one_after_another(sandbox, copies, fault):
    cluster = sandbox.cluster(nodes=copies + 1, copies=copies, failure_timeout="1s")
    with writers(cluster) as workload:
        for _ in range(2):
            workload.advance(5)
            victim = cluster.primary_of("queue")
            fault(victim["pid"])
            wait_failed_over(cluster, victim)
            resume(victim["pid"])
            cluster.wait_settled()
    wait_tidy(cluster, copies)


def test_two_failovers_in_a_row_before_the_balancer_hears_of_either(sandbox):
    cluster = sandbox.cluster(nodes=3, copies=3, write_ack="all", balancers=1, request_timeout="1m")
    client, place = cluster.resp(), cluster.locate("count")
    nodes = [cluster.node(name) for name in (place["primary"], *place["followers"])]
    assert client.call("SET", "count", 0) == "OK"
    with paused(nodes[2]["pid"]):  # so that no reply leaves
        before = metric(nodes[0], "node_requests_total")
        client.send(encode_command("INCR", "count") * 10)
        wait_until(lambda: metric(nodes[0], "node_requests_total") == before + 10)
        wait_until(lambda: metric(nodes[1], "reply_record_bytes") >= 400)
        pause(cluster.balancers()[0]["pid"])
        kill(nodes[0]["pid"])
    wait_failed_over(cluster, nodes[0])
    cluster.wait_for(lambda view: all(len(e["followers"]) == 2 for e in view["virtual_nodes"]))
    kill(nodes[1]["pid"], nodes[2]["pid"])
    wait_failed_over(cluster, *nodes)
    resume(cluster.balancers()[0]["pid"])
    assert [client.read_reply() for _ in range(10)] == list(range(1, 11))
    assert client.call("GET", "count") == b"10"
    assert total(cluster, "node_repeats_total") == 10


@pytest.mark.parametrize("copies", [1, 2])
def test_links_break_while_the_nodes_live(sandbox, copies):
    cluster, nodes = cluster_behind_proxies(sandbox, copies)
    with writers(cluster) as workload:
        while total(cluster, "node_repeats_total") < 50:
            workload.advance(3)
            for node in nodes.values():
                node.break_links()
    assert not cluster.events("failover")


def test_replies_lost_with_a_link_come_from_the_node_that_the_keys_moved_to(sandbox):
    cluster, nodes = cluster_behind_proxies(sandbox, 1, failure_timeout="1m", request_timeout="1m")
    [first] = nodes.values()
    client, large = cluster.resp(), b"v" * 100_000
    assert client.pipeline([("SET", "{a}", large), ("GETEX", "{a}")]) == ["OK", large]
    requests = [("GETDEL", "{a}"), ("DEL", "{a}"), ("SETNX", "{a}", "new"), ("INCR", "{a}n")]
    node = {"url": first.process.url}
    before = metric(node, "node_requests_total")
    with first.losing_replies():
        client.send(b"".join(encode_command(*words) for words in requests))
        wait_until(lambda: metric(node, "node_requests_total") == before + len(requests))
        second = cluster.start_node()
        cluster.drain(first.process.id)
        cluster.wait_for(lambda view: not view["moves"] and all(
            entry["primary"] == second.id for entry in view["virtual_nodes"]
        ))
    assert [client.read_reply() for _ in requests] == [large, 0, 1, 1]
    assert client.call("GET", "{a}") == b"new"
    assert metric({"url": second.url}, "node_repeats_total") == len(requests)


def test_node_dies_while_virtual_nodes_merge(sandbox):
    cluster = sandbox.cluster(nodes=2, shrink_after="300ms", failure_timeout="1s")
    items = make_items(400)
    load(cluster, items)
    with writers(cluster):
        cluster.split()
        most = len(cluster.wait_for(lambda view: view["moves"])["virtual_nodes"])
        cluster.wait_for(lambda view: len(view["virtual_nodes"]) < most or any(
            node["state"] == "drained" for node in view["nodes"]
        ), interval=0.001)
        victim = cluster.primary_of("queue")
        kill(victim["pid"])
        wait_failed_over(cluster, victim)
        cluster.wait_settled()
    assert_holds(cluster, items)


def test_records_are_seen_by_no_scan_count_or_flush(sandbox):
    cluster, nodes = cluster_behind_proxies(sandbox, 1, failure_timeout="1m")
    [only] = nodes.values()
    node, client, balancer = {"url": only.process.url}, cluster.resp(), cluster.balancers()[0]
    other = cluster.resp(1)
    assert client.call("GET", "count") is None
    with only.losing_replies():
        client.send(encode_command("INCR", "count"))
        wait_until(lambda: metric(node, "reply_record_bytes"))
        pause(balancer["pid"])
    assert other.pipeline([("KEYS", "*"), ("DBSIZE",), ("FLUSHALL",), ("DBSIZE",)]) == [
        [b"count"], 1, "OK", 0
    ]
    assert metric(node, "items") == 0
    resume(balancer["pid"])
    assert client.read_reply() == 1
    assert client.call("GET", "count") is None


@pytest.mark.parametrize("fate", [None, pause, kill], ids=["idle", "paused", "dead"])
def test_records_stay_few_under_load_and_go_whatever_becomes_of_a_balancer(sandbox, fate):
    cluster = sandbox.cluster(max_nodes=2, request_timeout="1s", failure_timeout="1m")
    nodes, balancer = cluster.nodes(), cluster.balancers()[0]
    first, second = cluster.resp(0), cluster.resp(1)
    writes = [("SET", f"key-{i % 100}", "v") for i in range(20_000)]
    assert set(first.pipeline(writes)) == {"OK"}
    first.send(b"".join(encode_command(*words) for words in writes[:200]))
    if fate:
        fate(balancer["pid"])
    for _ in range(5):  # 4 MB of records, if none went
        assert set(second.pipeline(writes)) == {"OK"}
        assert max(metric(node, "reply_record_bytes") for node in nodes) < MIB / 2
    wait_until(lambda: not any(metric(node, "reply_record_bytes") for node in nodes))
