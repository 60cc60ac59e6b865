"""With --evict expiring or none, a full cluster refuses writes rather than lose what must stay."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from checkers import assert_holds, load, make_items, wait_tidy
from harness import MIB, RespError, kill, metric, wait_until

VALUE = b"v" * 1000


def fill_until_refused(client):
    """Returns what was stored."""
    stored = {}
    for first in range(0, 50_000, 500):
        keys = [f"lasting-{n}" for n in range(first, first + 500)]
        replies = client.pipeline(("SET", key, VALUE) for key in keys)
        stored.update((key, VALUE if reply == "OK" else None) for key, reply in zip(keys, replies))
        assert all(reply == "OK" or reply.message.startswith("OOM") for reply in replies)
        if "OK" not in replies:
            return stored
    raise AssertionError("no write was refused")


@pytest.mark.parametrize("mode, policy", [("expiring", b"volatile-lru"), ("none", b"noeviction")])
def test_full_cluster_refuses_writes_and_serves_reads_and_deletes(sandbox, mode, policy):
    cluster = sandbox.cluster(nodes=2, max_nodes=2, node_memory="4M", evict=mode)
    client, timed = cluster.resp(), [f"timed-{n}" for n in range(1000)]
    assert client.call("CONFIG", "GET", "maxmemory-policy")[1] == policy
    assert b"maxmemory_policy:" + policy in client.call("INFO", "memory")
    client.pipeline([("RPUSH", "list", "a"), *(("SET", key, VALUE, "EX", 999) for key in timed)])
    stored = fill_until_refused(client)
    assert_holds(cluster, stored)
    assert client.call("EXISTS", *timed) == (0 if mode == "expiring" else len(timed))
    assert all(metric(node, "memory_used_bytes") < 4.5 * MIB for node in cluster.nodes())

    large = VALUE * 100
    for words in ("HSET", "new", "f", large), ("RPUSH", "list", large), ("SETBIT", "new", 10**6, 1):
        assert client.call(*words).message.startswith("OOM")
    refused = client.pipeline([("MULTI",), ("LPOP", "list"), ("SET", "{list}", large), ("EXEC",)])
    assert [type(reply) for reply in refused[-1]] == [RespError] * 2
    assert cluster.http().put("new", large).expect(507).json()["error"] == "out_of_memory"
    assert client.pipeline([("EXISTS", "new"), ("LPOP", "list")]) == [0, b"a"]
    assert client.call("DEL", *list(stored)[:1000]) == 1000
    wait_until(lambda: client.call("SET", "new", large) == "OK")


def test_only_keys_with_a_deadline_make_room_for_each_other(sandbox):
    cluster = sandbox.cluster(nodes=2, max_nodes=2, node_memory="4M", evict="expiring")
    lasting, client = make_items(3000, 1000), cluster.resp()
    load(cluster, lasting)
    assert set(client.pipeline(("SET", n, VALUE, "EX", 999) for n in range(10_000))) == {"OK"}
    assert sum(metric(node, "evictions_total") for node in cluster.nodes()) > 9000
    assert_holds(cluster, lasting)


def tag_with_primary(cluster, node):
    return next(tag for tag in map("{{{}}}".format, range(99))
                if cluster.locate(tag)["primary"] == node.id)


@pytest.mark.parametrize("size", [1000, 1_000_000])
@pytest.mark.parametrize("full", ["primary", "follower"])
def test_no_write_is_refused_while_another_primary_could_make_room(sandbox, full, size):
    cluster = sandbox.cluster(spawn="none", vnodes=4, evict="expiring", wait=False)
    small, large = [cluster.start_node(memory=memory) for memory in ("4M", "5M")]
    cluster.wait_serving()
    wait_tidy(cluster, 2)
    ours, theirs = (tag_with_primary(cluster, node)
                    for node in ((small, large) if full == "primary" else (large, small)))
    client = cluster.resp()
    timed = [f"{theirs}{n}" for n in range(3000)]
    client.pipeline(("SET", key, VALUE, "EX", 999) for key in timed)
    cluster.master.kill()  # or a move could help
    lasting = [f"{ours}{n}" for n in range(3_000_000 // size)]
    assert set(client.pipeline(("SET", key, b"v" * size) for key in lasting)) == {"OK"}
    assert client.call("EXISTS", *lasting) == len(lasting)
    wait_until(lambda: 0 < client.call("EXISTS", *timed) < 1500)


def test_write_that_can_never_fit_costs_others_no_refusal(sandbox):
    cluster = sandbox.cluster(spawn="none", vnodes=4, evict="expiring", wait=False)
    nodes = [cluster.start_node(memory=memory) for memory in ("8M", "32M")]
    cluster.wait_serving()
    wait_tidy(cluster, 2)
    ours, theirs = (tag_with_primary(cluster, node) for node in nodes)
    client, other = cluster.resp(), cluster.resp(1)
    client.pipeline(("SET", f"{ours}{n}", VALUE) for n in range(3000))
    client.pipeline(("SET", f"{theirs}{n}", VALUE, "EX", 999) for n in range(2000))
    cluster.master.kill()
    with ThreadPoolExecutor() as pool:
        doomed = pool.submit(client.call, "SET", f"{ours}large", VALUE * 6000)
        while not doomed.done():
            assert other.call("SET", f"{theirs}small", "v") == "OK"
    assert doomed.result().message.startswith("OOM")


def test_search_for_a_victim_ends_though_it_takes_many_turns(sandbox):
    """The keys with a deadline that a node holds as a follower lie between its own, and have to be
    passed over for each of them. Without a master, no move can end the search instead."""
    cluster = sandbox.cluster(spawn="none", vnodes=256, evict="expiring", wait=False)
    small, _ = [cluster.start_node(memory=memory) for memory in ("4M", "6M")]
    cluster.wait_serving()
    client = cluster.resp()
    client.pipeline(("SET", n, VALUE, *(() if n % 4 else ("EX", 999))) for n in range(1500))
    tag = tag_with_primary(cluster, small)
    cluster.master.kill()
    replies = (client.call("SET", f"{tag}{n}", VALUE * 20) for n in range(300))
    assert next(reply for reply in replies if reply != "OK").message.startswith("OOM")
    assert client.call("DEL", f"{tag}0") == 1


def test_smaller_follower_that_is_full_has_writes_refused(sandbox):
    cluster = sandbox.cluster(spawn="none", evict="none", wait=False)
    small, _ = [cluster.start_node(memory=memory) for memory in ("2M", "64M")]
    cluster.wait_serving()
    stored = fill_until_refused(cluster.resp())
    assert metric({"url": small.url}, "memory_used_bytes") < 3 * MIB
    assert_holds(cluster, stored)


@pytest.mark.parametrize("mode", ["expiring", "none"])
def test_repair_and_drain_that_would_evict_wait_and_say_so(sandbox, mode):
    cluster = sandbox.cluster(nodes=3, spawn="none", evict=mode, wait=False, failure_timeout="1s")
    nodes = [cluster.start_node(memory="4M") for _ in range(3)]
    cluster.wait_serving()
    items = make_items(4500, 1000)
    load(cluster, items)
    wait_tidy(cluster, copies=2)
    cluster.admin("DELETE", f"/v1/nodes/{nodes[0].id}").expect(409)

    def told():
        return [event for event in cluster.events("at_capacity") if "--evict" in event["message"]]

    kill(nodes[0].pid)
    assert "repair waits" in wait_until(told)[0]["message"]
    assert not cluster.view()["settled"]
    assert_holds(cluster, items)
    cluster.start_node(memory="4M")
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)
