"""Data spreads in proportion to memory, and a cluster shrinks when it empties."""

import pytest

from checkers import Pipelines, Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import key_path, wait_until


def placement(cluster, keys):
    """Every copy, as (key, node)."""
    with cluster.http() as client:
        places = client.pipeline(("GET", key_path(key, "locate")) for key in keys)
    return {
        (key, node)
        for key, place in zip(keys, (place.json() for place in places))
        for node in (place["primary"], *place["followers"])
    }


@pytest.mark.parametrize("copies", [1, 2])
def test_fifth_node_takes_its_share_and_little_else_moves(sandbox, copies):
    cluster = sandbox.cluster(nodes=4, copies=copies)
    items = make_items(10_000, 1000)
    load(cluster, items)
    wait_tidy(cluster, copies)
    before, earlier_moves = placement(cluster, items), len(cluster.events("move_finished"))

    cluster.add_node()
    counts = [node["items"] for node in wait_tidy(cluster, copies)["nodes"]]
    share = copies * len(items) / 5
    assert len(counts) == 5 and max(counts) <= 1.1 * share
    assert len(placement(cluster, items) - before) <= 1.25 * share
    moves = cluster.events("move_finished")[earlier_moves:]
    assert 0 < sum(move["items"] for move in moves) <= 1.25 * share


def test_node_with_twice_the_memory_gets_twice_the_data(sandbox):
    cluster = sandbox.cluster(nodes=2, copies=1, node_memory="64M")
    load(cluster, make_items(10_000, 1000))
    big = cluster.start_node(memory="128M")
    counts = {node["id"]: node["items"] for node in wait_tidy(cluster, copies=1)["nodes"]}
    in_big = counts.pop(big.id)
    assert [in_big / count for count in counts.values()] == pytest.approx([2, 2], rel=0.2)


@pytest.mark.parametrize("copies", [1, 2])
def test_grown_cluster_shrinks_and_merges_after_its_data_is_deleted(sandbox, copies):
    cluster = sandbox.cluster(nodes=2, copies=copies, node_memory="8M", shrink_after="500ms")
    items, kept = make_items(5000 // copies, 4000), make_items(50, prefix="kept")
    load(cluster, {**items, **kept})
    assert len(wait_tidy(cluster, copies)["nodes"]) > 2

    with Workload(cluster, Registers(clients=2), pause=0.005):
        assert cluster.resp().call("DEL", *items) == len(items)
        cluster.wait_settled(
            lambda view: len(view["nodes"]) == 2 and len(view["virtual_nodes"]) <= 2
        )
    wait_until(lambda: len(sandbox.pids("childnode")) == 2, "the retired nodes to exit")
    assert_holds(cluster, kept)


def test_shrinking_does_not_undo_the_growth_that_max_items_asks_for(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=50, shrink_after="100ms")
    load(cluster, make_items(120))
    grown = wait_tidy(cluster, copies=1)
    assert len(grown["nodes"]) > 1
    # Each round takes a heartbeat, which is longer than --shrink-after.
    for round_ in range(4):
        cluster.resp().call(*(("DEL", "probe") if round_ % 2 else ("SET", "probe", "")))
        view = wait_tidy(cluster, copies=1)
    assert view["version"] == grown["version"]


def test_rebalancing_ends_though_sizes_keep_swinging(sandbox):
    """A few values come and go, so that no two heartbeats agree on any node's share."""
    cluster = sandbox.cluster(nodes=7, copies=3)
    with Workload(cluster, Pipelines(clients=4)) as workload:
        workload.advance()
        cluster.start_node()
        cluster.wait_settled()
