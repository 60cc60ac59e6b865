"""What can go wrong while data moves, short of a process dying."""

import threading

import pytest

from checkers import Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import MIB, fetch, start_behind_proxy, wait_until

ITEMS, ITEM_SIZE = 400, 1000
# The lower half's first copy takes about a second.
SLOW = {"nodes": 1, "copies": 1, "migration_rate": "200k"}


def wait_part_copied(cluster):
    """Returns the move, once a quarter of its first copy is done."""
    def is_part_copied(view):
        return any(
            move["phase"] == "first_copy" and 4 * move["items_done"] >= move["items_total"] > 0
            for move in view["moves"]
        )

    return cluster.wait_for(is_part_copied, "a move to get under way")["moves"][0]


def lowest_keys(cluster, keys, count):
    """The keys that a snapshot sends first."""
    with cluster.http() as client:
        places = client.pipeline(("GET", f"/v1/locate/{key}") for key in keys)
    positions = {key: place.json()["position"] for key, place in zip(keys, places)}
    return sorted(keys, key=positions.get)[:count]


@pytest.fixture
def items():
    return make_items(ITEMS, ITEM_SIZE)


def test_changes_during_the_first_copy_reach_the_new_node(sandbox, items):
    cluster = sandbox.cluster(**SLOW)
    target, proxy = start_behind_proxy(sandbox, cluster.start_node, standby=True)
    load(cluster, items)
    moving = lowest_keys(cluster, list(items), ITEMS // 2)
    passed, changed = 0, threading.Event()

    def hold_after_a_third(piece):
        nonlocal passed
        passed += len(piece)
        return passed - len(piece) < len(moving) * ITEM_SIZE // 3 or changed.wait(60)

    proxy.admit = hold_after_a_third
    cluster.split()
    [move] = cluster.wait_for(lambda view: view["moves"], "a move")["moves"]
    wait_until(lambda: fetch("GET", target.url + "/v1/node").json()["items"] >= len(moving) // 4)

    changes = {key: None if i % 2 else b"new" for i, key in enumerate(moving)}
    cluster.resp().pipeline(
        ("SET", key, value) if value else ("DEL", key) for key, value in changes.items()
    )
    assert cluster.locate(moving[0])["primary"] == move["from"], "the changes came too late"
    changed.set()

    wait_tidy(cluster, copies=1)
    assert cluster.locate(moving[0])["primary"] == move["to"]
    assert_holds(cluster, {**items, **changes})


def test_move_finishes_under_writes_at_full_speed(sandbox, items):
    cluster = sandbox.cluster(**SLOW)
    load(cluster, items)
    moving = lowest_keys(cluster, list(items), ITEMS // 2)
    client = cluster.resp()
    cluster.split()

    def overwrite_and_look():
        for _ in range(10):
            items.update({key: items[key][1:] + items[key][:1] for key in moving})
            assert set(client.pipeline(("SET", key, items[key]) for key in moving)) == {"OK"}
        return cluster.events("move_finished")

    wait_until(overwrite_and_look, "the move to finish", interval=0)
    assert_holds(cluster, items)


def test_key_deleted_after_a_cut_stream_stays_deleted(sandbox, items):
    cluster = sandbox.cluster(**SLOW, max_nodes=2, failure_timeout="1s")
    target, proxy = start_behind_proxy(sandbox, cluster.start_node, standby=True)
    load(cluster, items)
    copied = lowest_keys(cluster, list(items), 20)
    cluster.split()
    wait_until(lambda: fetch("GET", target.url + "/v1/node").json()["items"] >= len(copied))

    proxy.cut()
    assert cluster.resp().call("DEL", *copied) == len(copied)
    proxy.mend()

    wait_tidy(cluster, copies=1)
    assert cluster.locate(copied[0])["primary"] == target.id
    assert_holds(cluster, {**items, **dict.fromkeys(copied)})


def test_move_over_a_broken_link_fails_and_is_tried_again(sandbox, items):
    cluster = sandbox.cluster(**SLOW, max_nodes=2, failure_timeout="1s")
    target, proxy = start_behind_proxy(sandbox, cluster.start_node, standby=True)
    load(cluster, items)
    cluster.split()
    wait_part_copied(cluster)

    proxy.cut()
    wait_until(lambda: cluster.events("move_failed"), "the move to fail")
    assert_holds(cluster, items)
    proxy.mend()

    cluster.wait_settled(lambda view: target.id in [v["primary"] for v in view["virtual_nodes"]])
    wait_tidy(cluster, copies=1)
    assert_holds(cluster, items)


def test_clean_up_of_an_aborted_move_spares_its_repeat(sandbox, items):
    cluster = sandbox.cluster(**SLOW)
    target = cluster.start_node(standby=True)
    load(cluster, items)
    with Workload(cluster, Registers()):
        cluster.split()
        for _ in range(3):
            assert wait_part_copied(cluster)["to"] == target.id
            cluster.drain(target.id)
            wait_until(lambda: cluster.node(target.id)["state"] == "drained", interval=0)
            cluster.add_node(target.id)
        cluster.wait_settled()
    wait_tidy(cluster, copies=1)
    assert cluster.node(target.id)["items"] > ITEMS // 4
    assert_holds(cluster, items)


@pytest.mark.parametrize("laggard", ["source", "target", "balancer"])
def test_balancer_neither_spins_nor_fails_while_one_party_has_the_old_ring(sandbox, laggard):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=0, spawn="none", wait=False)
    parties = {
        "source": start_behind_proxy(sandbox, cluster.start_node),
        "target": start_behind_proxy(sandbox, cluster.start_node, standby=True),
        "balancer": start_behind_proxy(sandbox, cluster.start_balancer),
    }
    cluster.wait_serving()
    items = make_items(100)
    load(cluster, items)

    # Without pushes it hears of each step a heartbeat late.
    parties[laggard][1].admit = lambda piece: not piece.startswith(b"POST /internal/ring")
    with Workload(cluster, Registers(clients=2, pipeline=1), pause=0.01) as workload:
        cluster.split()
        cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > 1)
    sent_to_nodes = parties["source"][1].pieces + parties["target"][1].pieces
    assert sent_to_nodes < 3 * workload.steps + 300
    assert_holds(cluster, items)


@pytest.mark.heavy
@pytest.mark.unsanitized
def test_moving_the_largest_values_causes_no_failover(cluster):
    items = make_items(6, 16 * MIB)
    load(cluster, items)
    first = cluster.nodes()[0]["id"]
    cluster.add_node()
    cluster.wait_settled()
    cluster.drain(first)
    assert first not in [node["id"] for node in wait_tidy(cluster, copies=2)["nodes"]]
    kinds = {event["type"] for event in cluster.events()}
    assert "move_finished" in kinds and not kinds & {"node_failed", "failover", "move_failed"}
    assert_holds(cluster, items)
