"""A cluster grows by splitting a virtual node, and its clients notice nothing."""

import pytest

from checkers import Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import MIB, fetch, is_running, resident_bytes, wait_until

LAST_POSITION = 2**32 - 1


def test_default_cluster_has_two_balancers_and_two_nodes(cluster):
    assert cluster.http(0).put("colour", b"red").status == 201
    assert cluster.http(1).get("colour").body == b"red"
    assert [node["state"] for node in cluster.nodes()] == ["active", "active"]
    assert len(cluster.sandbox.pids("balancer")) == len(cluster.sandbox.pids("childnode")) == 2


def test_fifth_key_makes_a_node_that_holds_the_two_lowest_positions(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=5)
    client, items = cluster.http(), make_items(5)
    keys = list(items)
    for key in keys[:4]:
        client.put(key, items[key]).expect(201)
    [old] = wait_tidy(cluster, copies=1)["nodes"]

    client.put(keys[4], items[keys[4]]).expect(201)
    cluster.wait_settled(lambda view: len(view["nodes"]) == 2)

    view = wait_tidy(cluster, copies=1)
    [new] = [node for node in view["nodes"] if node["id"] != old["id"]]
    assert is_running(new["pid"]) and new["pid"] != old["pid"]
    by_position = sorted((cluster.locate(key)["position"], key) for key in keys)
    ring = [(v["position"], v["primary"], v["items"]) for v in view["virtual_nodes"]]
    assert ring == [(by_position[1][0], new["id"], 2), (LAST_POSITION, old["id"], 3)]
    [held] = fetch("GET", new["url"] + "/v1/node?items=10").json()["virtual_nodes"]
    assert sorted((item["position"], item["key"]) for item in held["sample"]) == by_position[:2]
    for balancer in range(2):
        its_ring = cluster.http(balancer).request("GET", "/v1/ring").json()
        assert its_ring["version"] == view["version"]
    assert_holds(cluster, items)


@pytest.mark.parametrize("copies", [1, 2])
def test_history_is_linearizable_through_seven_splits(sandbox, copies):
    cluster = sandbox.cluster(nodes=1, max_nodes=16, copies=copies, max_items=60)
    items = {}
    with Workload(cluster, Registers(keys=64)) as workload:
        while len(cluster.nodes()) < 9:
            batch = make_items(20, prefix=f"batch{len(items)}")
            load(cluster, batch)
            items.update(batch)
            workload.advance(5)
            cluster.wait_settled()
    assert len(cluster.view()["virtual_nodes"]) >= 9
    assert_holds(cluster, items)
    wait_tidy(cluster, copies)


def test_pipelined_requests_keep_their_order_through_splits(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1)
    load(cluster, make_items(2000))
    with Workload(cluster, Registers(keys=12, clients=1, pipeline=200), pause=0) as workload:
        for count in range(2, 6):
            cluster.split()
            cluster.wait_settled(lambda view: len(view["virtual_nodes"]) >= count)
            workload.advance(3)


def test_split_keeps_etags_and_deadlines(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1)
    keys = list(make_items(40))
    http, resp = cluster.http(), cluster.resp()
    for key in keys:
        http.put(key, key, ttl="1h").expect(201)

    def describe():
        return [(http.get(key).etag, resp.call("PEXPIRETIME", key)) for key in keys]

    before = describe()
    cluster.split(LAST_POSITION)
    cluster.wait_settled(lambda view: len(view["nodes"]) == 2)
    assert describe() == before


def test_virtual_nodes_start_evenly_spaced(sandbox):
    entries = sandbox.cluster(nodes=2, vnodes=4, copies=1).view()["virtual_nodes"]
    assert [entry["position"] for entry in entries] == [i * 2**29 - 1 for i in range(1, 9)]
    owners = [entry["primary"] for entry in entries]
    assert [owners.count(owner) for owner in set(owners)] == [4, 4]


def test_split_that_cannot_be_done_is_refused_with_the_reason(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1)
    load(cluster, make_items(1))
    refusal = cluster.admin("POST", f"/v1/virtual-nodes/{LAST_POSITION}/split")
    assert refusal.status == 409 and refusal.json()["message"]
    assert len(cluster.wait_settled()["virtual_nodes"]) == 1


def test_max_items_is_ignored_at_max_nodes(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=2, copies=1, max_items=5)
    items = make_items(100)
    load(cluster, items)
    cluster.wait_settled(lambda view: len(view["nodes"]) == 2)
    wait_tidy(cluster, copies=1)
    assert len(sandbox.pids("childnode")) == 2
    assert_holds(cluster, items)


@pytest.mark.parametrize("kind", ["key", "tag"])
def test_data_under_one_position_is_reported_once_and_not_split_for_ever(sandbox, kind):
    cluster = sandbox.cluster(nodes=1, copies=1, node_memory="16M", failure_timeout="1s")
    items = make_items(1, 12 * MIB) if kind == "key" else make_items(1200, 10_000, "{tag}")
    load(cluster, items)
    wait_until(lambda: cluster.events("unsplittable"), "the event")

    # Each new count shows that the master has planned on one more report.
    for _ in range(4):
        cluster.resp().call("SET", "{item-0}x" if kind == "key" else "{tag}x", "")
        wait_tidy(cluster, copies=1)
        cluster.resp().call("DEL", "{item-0}x" if kind == "key" else "{tag}x")
        view = wait_tidy(cluster, copies=1)
    assert len(cluster.events("unsplittable")) == 1
    assert len(view["virtual_nodes"]) == len(sandbox.pids("childnode")) == 1
    assert_holds(cluster, items)


@pytest.fixture
def hundred_megabytes():
    return make_items(25_000, 4200)


@pytest.mark.heavy
@pytest.mark.unsanitized
@pytest.mark.parametrize("copies, max_nodes", [(1, 8), (2, 16)])
def test_full_speed_load_grows_the_cluster_and_loses_nothing(
    sandbox, hundred_megabytes, copies, max_nodes
):
    cluster = sandbox.cluster(nodes=copies, copies=copies, node_memory="32M", max_nodes=max_nodes)
    load(cluster, hundred_megabytes)
    assert len(wait_tidy(cluster, copies)["nodes"]) >= 4 * copies
    assert_holds(cluster, hundred_megabytes)


@pytest.mark.heavy
@pytest.mark.unsanitized
def test_node_that_cannot_grow_evicts_within_its_memory(sandbox, hundred_megabytes):
    cluster = sandbox.cluster(nodes=1, copies=1, node_memory="32M", max_nodes=1)
    load(cluster, hundred_megabytes)
    [node] = wait_tidy(cluster, copies=1)["nodes"]
    assert resident_bytes(node["pid"], peak=True) <= 1.25 * 32 * MIB + 16 * MIB
    assert 24 * MIB < node["items"] * 4200 < node["memory_used"] <= 32 * MIB
    assert_holds(cluster, dict([hundred_megabytes.popitem()]))


def test_copies_stay_equal_under_eviction(sandbox):
    cluster = sandbox.cluster(nodes=2, copies=2, node_memory="8M", max_nodes=2)
    load(cluster, make_items(6000, 4000))
    for node in wait_tidy(cluster, copies=2)["nodes"]:
        assert 0 < node["items"] < 6000 and node["memory_used"] <= 8 * MIB
