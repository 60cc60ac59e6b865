"""Splits for load, and hot keys as the operator sees them."""

import collections
from urllib.parse import unquote_to_bytes

import pytest

from checkers import assert_holds, load, make_items
from harness import Traffic, assert_no_failure, throttled, wait_until


def hot_keys(cluster):
    return cluster.admin("GET", "/v1/hot-keys").expect(200).json()["keys"]


def test_virtual_node_is_cut_at_its_request_median_and_shrinks_back(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=2, copies=1, max_rate=300, shrink_after="1s")
    items = make_items(5000)
    load(cluster, items)
    # The median of the items would leave all of these on one side.
    places = {key: cluster.locate(key)["position"] for key in list(items)[:400]}
    busy = sorted(places, key=places.get)[:100]
    with Traffic(cluster, [("SET", key, items[key]) for key in busy]):
        cluster.wait_settled(lambda view: len(view["virtual_nodes"]) == 2)
        sides = collections.Counter(cluster.locate(key)["primary"] for key in busy)
        assert len(sides) == 2 and 35 <= sides["n1"] <= 65
        assert cluster.events("overload")[0]["reason"] == "requests"
        cluster.wait_for(lambda view: all(v["requests_per_second"] for v in view["virtual_nodes"]))
    cluster.wait_settled(lambda view: len(view["nodes"]) == len(view["virtual_nodes"]) == 1)
    assert_holds(cluster, items)
    assert_no_failure(cluster)


@pytest.mark.unsanitized
def test_saturated_node_gives_load_to_a_standby(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=1)
    standby = cluster.start_node(standby=True)
    script = "for i = 1, 5000 do end return redis.call('incr', KEYS[1])"
    commands = [("EVAL", script, 1, f"key{number}") for number in range(200)]
    with throttled(cluster.node("n1")["pid"]), Traffic(cluster, commands, pause=0), \
            Traffic(cluster, commands, pause=0):
        view = cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > 1, timeout=60)
    assert {vnode["primary"] for vnode in view["virtual_nodes"]} == {"n1", standby.id}
    assert cluster.events("overload")[0]["reason"] == "requests"


@pytest.mark.parametrize("command, field", [("INCR", "writes"), ("GET", "reads")])
def test_one_hot_key_is_announced_once_and_not_split(sandbox, command, field):
    cluster = sandbox.cluster(nodes=1, copies=1, max_rate=200)
    key = b'hot\n"\xff<b>'
    commands = [("SELECT", 3), *[(command, key)] * 60, *[(command, "warm")] * 20]
    with Traffic(cluster, commands):
        event = wait_until(lambda: cluster.events("hot_key"), "the event")[0]
        first, second = wait_until(lambda: len(keys := hot_keys(cluster)) == 2 and keys)
    assert unquote_to_bytes(event["key"]) == key == unquote_to_bytes(first["key"])
    assert (second["key"], first["database"], first["node"]) == ("warm", 3, "n1")
    assert 1.5 < first[f"{field}_per_second"] / second[f"{field}_per_second"] < 6
    assert first["reads_per_second"] + first["writes_per_second"] == first[f"{field}_per_second"]
    wait_until(lambda: not hot_keys(cluster), "the list to empty")
    assert len(cluster.events("hot_key")) == len(cluster.view()["virtual_nodes"]) == 1
