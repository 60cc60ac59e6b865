"""Room is counted as it can be used: each copy needs a node of its own, and a value a whole one."""

import pytest

from checkers import assert_holds, load, make_items, wait_tidy

MIB = 1 << 20


def cluster_of(sandbox, memories, **flags):
    cluster = sandbox.cluster(nodes=1, spawn="none", wait=False, **flags)
    nodes = [cluster.start_node(memory=memory) for memory in memories]
    cluster.wait_serving()
    cluster.wait_settled()
    return cluster, nodes


def test_small_stand_by_node_does_not_justify_a_drain(sandbox):
    cluster, (big,) = cluster_of(sandbox, ["32M"], copies=1)
    cluster.start_node(memory="2M", standby=True)
    items = make_items(1000, 8000)
    load(cluster, items)
    cluster.admin("DELETE", f"/v1/nodes/{big.id}").expect(409)
    assert_holds(cluster, items)


def test_drain_is_refused_if_the_second_copy_would_not_fit(sandbox):
    cluster, nodes = cluster_of(sandbox, ["32M", "32M", "4M"], copies=2)
    items = make_items(1000, 8000)
    load(cluster, items)
    wait_tidy(cluster, copies=2)
    cluster.admin("DELETE", f"/v1/nodes/{nodes[0].id}").expect(409)
    assert_holds(cluster, items)


def test_values_that_each_fill_half_a_node_make_the_cluster_grow(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, node_memory="4M")
    items = make_items(4, 2 * MIB)
    load(cluster, items)
    assert_holds(cluster, items)
    assert len(wait_tidy(cluster, copies=1)["nodes"]) >= 4


@pytest.mark.heavy
def test_small_follower_stays_near_its_limit_under_a_flood(sandbox):
    cluster, (_, small) = cluster_of(sandbox, ["64M", "2M"], copies=2)
    for batch in range(5):
        load(cluster, make_items(40_000, 10, prefix=f"flood{batch}"))
        assert cluster.node(small.id)["memory_used"] < 2 * MIB + 3 * MIB
    cluster.wait_for(lambda view: max(n["memory_used"] for n in view["nodes"]) <= 2 * MIB)


def test_overwriting_a_large_value_needs_no_room_for_two(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=1, copies=1, node_memory="8M")
    items = make_items(100)
    for fill in b"a", b"b":
        items["large"] = fill * 4 * MIB
        load(cluster, {"large": items["large"]} if fill == b"b" else items)
    assert_holds(cluster, items)


def test_draining_the_only_node_spawns_one_other(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=2)
    items = make_items(100)
    load(cluster, items)
    cluster.drain(cluster.nodes()[0]["id"])
    assert [node["id"] for node in wait_tidy(cluster, copies=1)["nodes"]] == ["n2"]
    assert_holds(cluster, items)
