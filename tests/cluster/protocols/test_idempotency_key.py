"""A write with an Idempotency-Key is applied once, however often and wherever it is sent."""

import itertools

import pytest

from checkers import load, make_items, wait_tidy
from harness import MIB, HttpClient, kill, metric, paused, wait_until

_serial = itertools.count()


def named(name=None):
    return {"Idempotency-Key": name or f"name-{next(_serial)}"}


def outcome(response):
    return response.status, response.body, response.etag


def count(client, headers, key="count"):
    return client.request("POST", f"/v1/counters/{key}", headers=headers)


def test_repeat_waits_for_the_ring_of_a_balancer_that_has_just_started(sandbox):
    cluster, headers = sandbox.cluster(balancers=1), named()
    first = count(cluster.http(), headers)
    with paused(cluster.master.pid):
        url = cluster.start_balancer(wait=False).url
        client = wait_until(lambda: sandbox.own(HttpClient(url)))
        client.send(client.encode("POST", "/v1/counters/count", b"", headers))
        sandbox.own(HttpClient(url)).request("GET", "/ready").expect(503)
    assert outcome(client.read_response()) == outcome(first)


def test_repeat_of_any_write_gets_the_first_reply_and_changes_nothing(sandbox):
    cluster = sandbox.cluster()
    first, second, resp = cluster.http(0), cluster.http(1), cluster.resp()
    writes = [(*request, {**named(), **headers}) for *request, headers in [
        ("PUT", "/v1/keys/value?ttl=1h", b"one", {}),
        ("POST", "/v1/keys/value", b"two" * MIB, {}),
        ("PUT", "/v1/keys/value", b"three", {"If-None-Match": "*"}),
        ("POST", "/v1/counters/value", b"", {}),
        ("DELETE", "/v1/keys/value", b"", {}),
        ("DELETE", "/v1/keys/value", b"", {}),
        ("POST", "/v1/counters/count?by=5", b"", {}),
        ("POST", "/v1/lists/list", b"a", {}),
        ("DELETE", "/v1/lists/list?value=a", b"", {}),
    ]]
    replies = first.pipeline(writes)
    assert [reply.status for reply in replies] == [201, 204, 412, 409, 204, 404, 200, 200, 200]
    resp.pipeline([("SET", "value", "later"), ("RPUSH", "list", "a")])
    assert list(map(outcome, second.pipeline(writes))) == list(map(outcome, replies))
    assert resp.pipeline([("MGET", "value", "count"), ("LRANGE", "list", 0, -1)]) == [
        [b"later", b"5"], [b"a"]
    ]


def test_another_method_query_or_body_is_refused(http):
    headers = named()
    http.request("PUT", "/v1/keys/reused?ttl=1h", b"one", headers).expect(201)
    for request in [
        ("POST", "/v1/keys/reused?ttl=1h", b"one"), ("PUT", "/v1/keys/reused?ttl=2h", b"one"),
        ("PUT", "/v1/keys/reused", b"one"), ("PUT", "/v1/keys/reused?ttl=1h", b"two"),
        ("DELETE", "/v1/keys/reused", b""), ("POST", "/v1/lists/reused", b"one"),
    ]:
        error = http.request(*request, headers).expect(422).json()["error"]
        assert error == "idempotency_key_reused"
    assert http.get("reused", headers).body == b"one"
    http.request("PUT", "/v1/keys/%72eused?ttl=1h", b"one", headers).expect(201)
    http.request("PUT", "/v1/keys/reused-elsewhere", b"two", headers).expect(201)


def test_quoted_and_bare_forms_are_one_key(http):
    names = ['a"b', r'"a\"b"', "x" * 255, f'"{"x" * 255}"']
    assert [count(http, named(name), "forms").body for name in names] == [b"1", b"1", b"2", b"2"]


@pytest.mark.parametrize("name, cause", [
    ("x" * 256, "255 bytes"), ('""', "empty"), (" ", "empty"), ('"open', "quote"),
    ('"a"b', "quote"), ('"a\\"', "quote"), ("a\r\nIdempotency-Key: b", "twice"),
])
def test_malformed_key_is_refused_before_anything_changes(http, name, cause):
    assert cause in count(http, named(name), "malformed").expect(400).json()["message"]
    assert http.get("malformed").status == 404


@pytest.mark.parametrize("victim", ["balancer", "primary", "both"])
def test_write_whose_reply_was_lost_is_applied_once(sandbox, victim):
    cluster = sandbox.cluster(nodes=3, failure_timeout="1m")
    first, second, headers = cluster.http(0), cluster.http(1), named()
    place = cluster.locate("count")
    primary, follower = cluster.node(place["primary"]), cluster.node(place["followers"][0])
    with paused(follower["pid"]):
        first.send(first.encode("POST", "/v1/counters/count", headers=headers))
        wait_until(lambda: metric(primary, "node_requests_total"))
        if victim != "primary":
            kill(cluster.balancers()[0]["pid"])
    if victim != "balancer":
        kill(primary["pid"])
    assert count(second, headers).expect(200).body == b"1"
    assert victim != "primary" or first.read_response().body == b"1"
    assert count(second, named()).body == b"2"


def test_two_that_arrive_together_get_one_reply(sandbox):
    cluster = sandbox.cluster()
    clients = [cluster.http(i % 2) for i in range(6)]
    for expected in range(1, 51):
        request = clients[0].encode("POST", "/v1/counters/count", headers=named())
        for client in clients:
            client.send(request)
        assert {int(client.read_response().body) for client in clients} == {expected}


def test_keys_outlive_a_flush_a_split_and_the_first_nodes(sandbox):
    cluster = sandbox.cluster()
    client, first_nodes = cluster.http(), cluster.nodes()
    writes = [("POST", f"/v1/counters/count-{i % 200}", b"", named()) for i in range(3000)]
    replies = list(map(outcome, client.pipeline(writes)))
    assert cluster.resp().pipeline([("DBSIZE",), ("FLUSHALL",)]) == [200, "OK"]
    load(cluster, make_items(20))
    cluster.wait_for(lambda view: sum(entry["items"] for entry in view["virtual_nodes"]) == 20)
    cluster.split()
    for node in first_nodes:
        cluster.wait_settled()
        kill(node["pid"])
        cluster.wait_settled(lambda view: all(
            len({entry["primary"], *entry["followers"]} - {node["id"]}) == 2
            for entry in view["virtual_nodes"]
        ))
    assert list(map(outcome, client.pipeline(writes))) == replies
    assert cluster.resp().call("DBSIZE") == 20


def test_flood_takes_an_eighth_of_the_smallest_copy_and_is_then_refused(sandbox):
    cluster = sandbox.cluster(spawn="none", wait=False)
    nodes = [cluster.start_node(memory=memory) for memory in ("4M", "64M")]
    cluster.wait_serving()
    small, client, items = {"url": nodes[0].url}, cluster.http(), make_items(100)
    load(cluster, items)
    writes, replies = [], []
    while sum(reply.status == 429 for reply in replies) < 500:
        batch = [("POST", f"/v1/counters/c{i}", b"", named()) for i in range(100)]
        writes, replies = writes + batch, replies + client.pipeline(batch)
        assert len(writes) < 20_000
    accepted = [(write, reply) for write, reply in zip(writes, replies) if reply.status != 429]
    assert replies[-1].json()["error"] == "too_many_idempotency_keys"
    assert replies[-1].headers["retry-after"] == "1"
    assert MIB / 2 <= metric(small, "idempotency_bytes") < 1.1 * MIB / 2
    assert metric(small, "idempotency_limit_bytes") == MIB / 2 and len(accepted) > 4000
    assert metric(small, "evictions_total") == 0 and metric(small, "items") == 200

    again = client.pipeline(write for write, _ in accepted)
    assert [reply.body for reply in again] == [reply.body for _, reply in accepted]
    counts = cluster.resp().call("MGET", *(f"c{i}" for i in range(100)))
    assert sum(map(int, counts)) == len(accepted)
    assert count(client, {}).status == 200


def test_cluster_does_not_shrink_below_what_its_replies_need(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, node_memory="2M", shrink_after="100ms")
    items, client = make_items(2500, 1000), cluster.http()
    load(cluster, items)
    assert len(wait_tidy(cluster, copies=1)["nodes"]) > 1
    client.pipeline(("DELETE", f"/v1/keys/absent-{i}", b"", named()) for i in range(4000))
    cluster.resp().call("FLUSHALL")
    # Each round takes a heartbeat, which is longer than --shrink-after.
    for round_ in range(4):
        cluster.resp().call(*(("DEL", "probe") if round_ % 2 else ("SET", "probe", "")))
        wait_tidy(cluster, copies=1)
    assert len(cluster.nodes("active")) > 1
