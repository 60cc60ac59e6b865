"""Nodes and balancers come and go at the operator's word."""

import random
import signal

import pytest

from checkers import Counter, Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import fetch, is_running, key_path, wait_until


@pytest.mark.unsanitized
def test_two_hundred_adds_and_drains_give_no_error_and_no_wrong_value(sandbox):
    cluster = sandbox.cluster(nodes=2, spawn="none", wait=False)
    ids = [cluster.start_node(standby=i >= 2).id for i in range(5)]
    cluster.wait_serving()
    items, rng, active = make_items(300), random.Random(1), set(ids[:2])
    load(cluster, items)
    with Workload(cluster, Registers(clients=2), Counter("incr"), pause=0.005):
        for _ in range(200):
            node = rng.choice(ids if len(active) > 2 else sorted(set(ids) - active))
            (cluster.drain if node in active else cluster.add_node)(node)
            active ^= {node}
            view = cluster.wait_settled()
            assert {node["id"] for node in view["nodes"] if node["state"] == "active"} == active
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)


def test_stand_by_node_holds_nothing_until_it_is_added(cluster):
    items = make_items(1000)
    load(cluster, items)
    node = cluster.start_node(standby=True)
    wait_tidy(cluster, copies=2)
    assert (cluster.node(node.id)["state"], cluster.node(node.id)["items"]) == ("standby", 0)

    cluster.add_node()
    assert len(wait_tidy(cluster, copies=2)["nodes"]) == 3
    assert cluster.node(node.id)["state"] == "active" and cluster.node(node.id)["items"] > 0
    assert_holds(cluster, items)


def test_drained_node_stays_and_is_used_again_only_when_named(cluster):
    load(cluster, make_items(1000))
    node = cluster.start_node()
    cluster.wait_settled()
    cluster.drain(node.id)
    cluster.wait_settled()
    cluster.add_node()
    assert len(wait_tidy(cluster, copies=2)["nodes"]) == 4
    assert (cluster.node(node.id)["state"], cluster.node(node.id)["items"]) == ("drained", 0)

    cluster.add_node(node.id)
    wait_tidy(cluster, copies=2)
    assert cluster.node(node.id)["items"] > 0


def test_drained_spawned_node_exits(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1)
    items = make_items(500)
    load(cluster, items)
    [node] = cluster.nodes()
    cluster.drain(node["id"])
    wait_until(lambda: not is_running(node["pid"]), "the node to exit")
    assert [new["state"] for new in cluster.wait_settled()["nodes"]] == ["active"]
    assert_holds(cluster, items)


def test_drain_whose_data_fits_nowhere_is_refused(sandbox):
    cluster = sandbox.cluster(nodes=2, copies=1, spawn="none", wait=False)
    node, _ = cluster.start_node(memory="16M"), cluster.start_node(memory="16M")
    cluster.wait_serving()
    items = make_items(5000, 4000)
    load(cluster, items)
    wait_tidy(cluster, copies=1)
    assert cluster.admin("DELETE", f"/v1/nodes/{node.id}").expect(409).json()["message"]
    assert cluster.node(node.id)["state"] == "active"
    assert_holds(cluster, items)


def test_node_hands_its_data_over_at_sigterm(sandbox):
    cluster = sandbox.cluster(nodes=2, copies=1, spawn="none", wait=False)
    node, _ = cluster.start_node(), cluster.start_node()
    cluster.wait_serving()
    items = make_items(1000)
    load(cluster, items)
    with Workload(cluster, Registers()):
        assert node.stop(signal.SIGTERM) == 0
    assert_holds(cluster, items)
    assert not cluster.events("node_failed")


def test_balancers_are_added_joined_and_retired(cluster):
    cluster.http().put("colour", b"red").expect(201)
    cluster.admin("POST", "/v1/balancers").expect(202)
    assert len(cluster.wait_settled()["balancers"]) == 3
    joined = cluster.start_balancer()
    balancers = cluster.wait_settled()["balancers"]
    assert [fetch("GET", b["url"] + key_path("colour")).body for b in balancers] == [b"red"] * 4

    cluster.admin("DELETE", f"/v1/balancers/{balancers[0]['id']}").expect(202)
    assert joined.stop(signal.SIGTERM) == 0
    wait_until(lambda: not is_running(balancers[0]["pid"]), "the balancer to exit")
    cluster.wait_settled(lambda view: [b["id"] for b in view["balancers"]] == [
        balancer["id"] for balancer in balancers[1:3]
    ])
