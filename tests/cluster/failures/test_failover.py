"""Nodes die, stall and come back, and nothing that was acknowledged is lost."""

import pytest

from checkers import (
    CasCounter, Counter, Registers, Workload, assert_holds, load, make_items, wait_tidy,
)
from harness import fetch, is_running, key_path, kill, pause, paused, resume, wait_until


def holders(view):
    return {node for v in view["virtual_nodes"] for node in (v["primary"], *v["followers"])}


def wait_repaired(cluster, copies, *without):
    return cluster.wait_settled(
        lambda view: not holders(view) & set(without)
        and all(len(entry["followers"]) == copies - 1 for entry in view["virtual_nodes"])
    )


def by_hand(sandbox, nodes, **flags):
    """A cluster of hand-started nodes, and those by id. The master learns of deaths by silence."""
    cluster = sandbox.cluster(nodes=nodes, spawn="none", wait=False, **flags)
    started = [cluster.start_node() for _ in range(nodes)]
    cluster.wait_serving()
    return cluster, {node.id: node for node in started}


def restart_on_its_port(cluster, node):
    node.kill()
    return cluster.start_node(listen=node.flags["listen"])


@pytest.fixture
def items():
    return make_items(500)


@pytest.mark.parametrize("fault", [kill, pause])
def test_loss_of_a_primary_under_load_loses_no_write_and_fails_no_read(sandbox, items, fault):
    cluster = sandbox.cluster(nodes=3, failure_timeout="1s")
    load(cluster, items)
    victim = cluster.primary_of("counter")
    with Workload(cluster, Registers(), CasCounter("counter")) as workload:
        workload.advance()
        fault(victim["pid"])
        assert_holds(cluster, items)
        wait_repaired(cluster, 2, victim["id"])
        resume(victim["pid"])
    assert cluster.events("failover") and not cluster.events("data_lost")
    assert len(wait_tidy(cluster, copies=2)["nodes"]) >= 3


def test_killed_spawned_primary_fails_over_without_waiting_for_the_timeout(sandbox):
    cluster = sandbox.cluster(failure_timeout="1m")
    client = cluster.http()
    client.put("colour", b"red").expect(201)
    kill(cluster.primary_of("colour")["pid"])
    assert client.get("colour").body == b"red"
    assert client.put("colour", b"blue").status == 204


@pytest.mark.parametrize("write_ack, at_once", [("majority", 1), ("all", 2)])
def test_nothing_is_lost_as_every_first_node_is_killed(sandbox, items, write_ack, at_once):
    cluster = sandbox.cluster(nodes=4, copies=3, write_ack=write_ack)
    load(cluster, items)
    first = cluster.nodes()
    groups = Registers(clients=2), CasCounter("cas"), Counter("incr")
    with Workload(cluster, *groups) as workload:
        for i in range(0, len(first), at_once):
            workload.advance()
            victims = first[i:i + at_once]
            kill(*(node["pid"] for node in victims))
            wait_repaired(cluster, 3, *(node["id"] for node in victims))
    assert_holds(cluster, items)
    wait_tidy(cluster, copies=3)


def test_write_ack_primary_answers_while_its_follower_stalls(sandbox):
    cluster = sandbox.cluster(write_ack="primary", failure_timeout="1m")
    [follower] = cluster.locate("colour")["followers"]
    with paused(cluster.node(follower)["pid"]):
        assert cluster.http().put("colour", b"red").status == 201
    wait_tidy(cluster, copies=2)


def test_write_is_not_acknowledged_until_its_follower_has_it(sandbox):
    cluster = sandbox.cluster(failure_timeout="1m", request_timeout="500ms")
    [follower] = cluster.locate("colour")["followers"]
    with paused(cluster.node(follower)["pid"]):
        assert cluster.http().put("colour", b"red").status == 504
        assert cluster.http(1).get("colour").status == 503


def test_primary_restarted_on_its_port_does_not_wipe_its_follower(sandbox, items):
    cluster, nodes = by_hand(sandbox, 2)
    load(cluster, items)
    old = nodes[cluster.locate("item-0")["primary"]]
    new = restart_on_its_port(cluster, old)
    assert new.id != old.id
    assert_holds(cluster, items)
    assert new.id in holders(wait_repaired(cluster, 2, old.id))
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)


@pytest.mark.parametrize("copies", [2, 3])
def test_incomplete_copy_never_counts_as_one(sandbox, copies):
    cluster, nodes = by_hand(
        sandbox, copies, copies=copies, write_ack="all", migration_rate="100k",
        failure_timeout="1s", lost_after="2s",
    )
    items = make_items(300, 1000, "{one-arc}")
    load(cluster, items)
    place = cluster.locate("{one-arc}")
    follower = restart_on_its_port(cluster, nodes[place["followers"][0]])
    wait_until(lambda: fetch("GET", follower.url + "/v1/node").json()["items"], "the repair")
    assert follower.id not in cluster.locate("{one-arc}")["followers"]

    restart_on_its_port(cluster, nodes[place["primary"]])
    wait_repaired(cluster, copies, place["primary"])
    assert bool(cluster.events("data_lost")) == (copies == 2)
    assert_holds(cluster, items if copies == 3 else dict.fromkeys(items))


def test_resumed_primary_never_serves_its_old_value(sandbox):
    cluster = sandbox.cluster(nodes=3, failure_timeout="1s", request_timeout="3s")
    fresh, stale = cluster.http(0), cluster.http(1)
    stale.put("colour", b"old").expect(201)
    primary, stale_balancer = cluster.primary_of("colour"), cluster.balancers()[1]

    # The two come back with the old ring, and with nobody awake to give them a newer one.
    with paused(primary["pid"], stale_balancer["pid"]):
        wait_until(lambda: fresh.put("colour", b"new").expect(204, 503, 504).status == 204)
        stale.send(stale.encode("GET", key_path("colour")))
        others = set(sandbox.pids()) - {primary["pid"], stale_balancer["pid"]}
        with paused(*others):
            resume(primary["pid"])
            resume(stale_balancer["pid"])
            assert stale.read_response().status == 503

    assert stale.get("colour").body == b"new"
    cluster.wait_settled()
    wait_tidy(cluster, copies=2)


def test_sole_copy_that_was_killed_restarts_empty_at_once(sandbox, items):
    cluster = sandbox.cluster(copies=1, lost_after="1h")
    load(cluster, items)
    victim = cluster.primary_of("item-0")
    lost = [key for key in items if cluster.locate(key)["primary"] == victim["id"]]
    kill(victim["pid"])
    assert_holds(cluster, {**items, **dict.fromkeys(lost)})
    assert cluster.http().put("item-0", b"again").status == 201
    assert cluster.events("data_lost")


def test_sole_copy_that_returns_before_lost_after_keeps_its_data(sandbox, items):
    cluster, nodes = by_hand(sandbox, 2, copies=1, failure_timeout="500ms", lost_after="1h")
    load(cluster, items)
    node = nodes[cluster.locate("item-0")["primary"]]
    with paused(node.pid):
        wait_until(lambda: cluster.node(node.id)["state"] == "dead", "the node to count as dead")
    assert_holds(cluster, items)
    assert cluster.events("node_returned") and not cluster.events("data_lost")


def test_sole_copy_that_returns_after_lost_after_revives_nothing(sandbox):
    cluster, nodes = by_hand(sandbox, 2, copies=1, failure_timeout="500ms", lost_after="1s")
    client = cluster.http()
    client.put("colour", b"red").expect(201)
    node = nodes[cluster.locate("colour")["primary"]]
    with paused(node.pid):
        assert client.get("colour").status == 404
    wait_until(lambda: len(cluster.nodes("active")) == 2, "the node to return")
    assert sum(node["items"] for node in wait_tidy(cluster, copies=1)["nodes"]) == 0
    assert client.get("colour").status == 404


def test_removing_a_dead_node_gives_up_its_data_at_once(sandbox):
    cluster, nodes = by_hand(sandbox, 2, copies=1, failure_timeout="500ms", lost_after=0)
    node = nodes[cluster.locate("colour")["primary"]]
    node.kill()
    wait_until(lambda: cluster.node(node.id)["state"] == "dead", "the node to count as dead")
    cluster.drain(node.id)
    assert cluster.http().put("colour", b"red").status == 201


def test_killed_balancer_is_replaced_on_its_old_ports(cluster):
    old = cluster.balancers()[0]
    cluster.http().put("colour", b"red").expect(201)
    kill(old["pid"])
    view = cluster.wait_settled(
        lambda view: sum(is_running(balancer["pid"]) for balancer in view["balancers"]) == 2
    )
    assert (old["url"], old["redis"]) in [(new["url"], new["redis"]) for new in view["balancers"]]
    assert fetch("GET", old["url"] + key_path("colour")).body == b"red"
