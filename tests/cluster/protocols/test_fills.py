"""Fill leases: one client computes a missing value, and the others wait for it."""

import re
import select
import socket
import time

import pytest

from harness import build, key_path, kill, metric, wait_until


@pytest.fixture(scope="module")
def shared(module_sandbox):
    return module_sandbox.cluster()


def token_of(response):
    return response.headers.get("ringcache-fill")


def claim(client, key, query="fill=1m", route="keys"):
    return client.request("GET", f"{key_path(key, route)}?{query}")


def store(client, key, token, value="computed", route="keys", query=""):
    return client.request("PUT", f"{key_path(key, route)}?fill={token}{query}", value)


class Stampede:
    """Clients on both balancers, which have all asked for one key."""

    def __init__(self, cluster, key, count, query="fill=1m"):
        self.cluster = cluster
        self.balancers = cluster.balancers()
        self.waiting = [cluster.http(number % 2) for number in range(count)]
        for client in self.waiting:
            client.send(client.encode("GET", f"{key_path(key)}?{query}"))

    def take_holder(self):
        """The one client that is answered, and its token."""
        poll = select.poll()
        by_descriptor = {client.socket.fileno(): client for client in self.waiting}
        for descriptor in by_descriptor:
            poll.register(descriptor, select.POLLIN)
        (descriptor, _), = wait_until(lambda: poll.poll(10), "an answer")
        holder = by_descriptor[descriptor]
        self.waiting.remove(holder)
        return holder, token_of(holder.read_response().expect(404))

    def await_waiting(self):
        wait_until(lambda: len(self.waiting) == sum(
            metric(balancer, "balancer_fill_waiting") for balancer in self.balancers))

    def assert_all_get(self, value):
        answers = [client.read_response() for client in self.waiting]
        assert {(each.status, each.body, token_of(each)) for each in answers} == {
            (200, value, None)}


@pytest.mark.parametrize("meanwhile", ["nothing", "move", "death"])
def test_one_of_a_thousand_computes_and_the_rest_get_its_value(sandbox, meanwhile):
    cluster = sandbox.cluster(request_timeout="1m")
    stampede = Stampede(cluster, "page", 1000 if meanwhile == "nothing" else 100)
    holder, token = stampede.take_holder()
    stampede.await_waiting()
    primary = cluster.primary_of("page")
    if meanwhile == "move":
        cluster.drain(primary["id"])
        cluster.wait_settled()
    elif meanwhile == "death":
        kill(primary["pid"])
    store(holder, "page", token).expect(201)
    stampede.assert_all_get(b"computed")


def test_exactly_one_takes_over_from_a_client_that_vanishes(shared):
    first = claim(shared.http(), "vanish", "fill=500ms").expect(404)
    gone = Stampede(shared, "vanish", 10)
    for client in gone.waiting:
        client.close()
    stampede = Stampede(shared, "vanish", 50)
    holder, token = stampede.take_holder()
    store(holder, "vanish", token_of(first), "late").expect(412)
    store(holder, "vanish", token).expect(201)
    stampede.assert_all_get(b"computed")


def test_waiter_that_may_have_gone_gets_no_token(shared):
    client, leaving = shared.http(0), shared.http(1)
    claim(client, "left").expect(404)
    leaving.send(leaving.encode("GET", key_path("left") + "?fill=1m"))
    wait_until(lambda: metric(shared.balancers()[1], "balancer_fill_waiting") == 1)
    leaving.socket.shutdown(socket.SHUT_WR)
    client.delete("left").expect(404)
    assert token_of(leaving.read_response().expect(404)) is None
    assert token_of(claim(client, "left").expect(404))


@pytest.mark.parametrize("route", ["keys", "objects"])
def test_write_whose_condition_fails_voids_the_token(shared, route):
    client, key = shared.http(), f"refused-{route}"
    token = token_of(claim(client, key, route=route).expect(404))
    client.request("PUT", key_path(key, route), "new", {"If-Match": '"5"'}).expect(412)
    client.request("PUT", f"{key_path(key, route)}?%66ill={token}", "old").expect(412)


def test_early_token_never_leaves_with_an_error(shared):
    client, path = shared.http(), key_path("erring", "objects") + "?fill=1m&early=2h"
    client.put("erring", "short", ttl="1h")
    assert not token_of(client.request("GET", path, headers={"Range": "bytes=9-"}).expect(416))
    assert not token_of(client.request("GET", path, headers={"If-Match": '"5"'}).expect(412))
    assert token_of(client.request("GET", path).expect(200))


@pytest.mark.parametrize("route", ["keys", "objects"])
@pytest.mark.parametrize("overtaker", [
    "PUT", "DELETE", ("DEL", "{f}"), ("SET", "{f}", "new", "XX"), ("EXPIRE", "{f}", 0),
    ("FLUSHDB",), ("FLUSHALL",), ("RENAME", "{f}other", "{f}"), ("HSET", "{f}", "a", "b"),
    ("EVAL", "return redis.call('del', '{f}')", 1, "{f}other"),
], ids=lambda each: each if isinstance(each, str) else each[0])
def test_fill_that_was_overtaken_is_not_stored(shared, overtaker, route):
    client, redis = shared.http(), shared.resp(1)
    redis.pipeline([("DEL", "{f}"), ("SET", "{f}other", "new")])
    token = token_of(claim(client, "{f}", route=route).expect(404))
    if isinstance(overtaker, str):
        shared.http(1).request(overtaker, key_path("{f}", route), "new" * (overtaker == "PUT"))
    else:
        redis.call(*overtaker)
    assert store(client, "{f}", token, route=route).expect(412).json()["error"] == "fill_overtaken"
    assert redis.call("GET", "{f}") != b"computed"


def test_token_is_used_once_and_outlasts_what_is_no_write_to_its_key(shared):
    client, redis = shared.http(), shared.resp()
    token = token_of(claim(client, "once"))
    for wrong in "0" * 16, "f" * 16, "nonsense", "", token + "0":
        store(client, "once", wrong).expect(412)
    store(client, "another", token).expect(412)
    assert redis.pipeline([("GET", "once"), ("KEYS", "on*"), ("SELECT", 1), ("DEL", "once"),
                           ("FLUSHDB",)]) == [None, [], "OK", 0, "OK"]
    store(client, "once", token, query="&ttl=1h").expect(201)
    store(client, "once", token).expect(412)
    hit = claim(client, "once").expect(200)
    assert (hit.body, token_of(hit)) == (b"computed", None)


def test_invalidation_passes_the_token_on_and_later_requests_wait_their_turn(shared):
    first, second = shared.http(0), shared.http(1)
    claim(first, "passed").expect(404)
    second.send(second.encode("GET", key_path("passed") + "?fill=1m") +
                second.encode("PUT", key_path("passed"), "plain"))
    wait_until(lambda: metric(shared.balancers()[1], "balancer_fill_waiting") == 1)
    first.delete("passed").expect(404)
    assert token_of(second.read_response().expect(404))
    second.read_response().expect(201)


def test_key_that_is_read_steadily_with_early_never_misses(shared):
    clients, tokens = [shared.http(0), shared.http(1)], []
    clients[0].put("steady", "0", ttl="3s")
    while len(tokens) < 3:
        answers = [claim(client, "steady", "fill=1m&early=2700ms").expect(200)
                   for client in clients * 10]
        given = [token_of(answer) for answer in answers if token_of(answer)]
        assert len(given) <= 1
        for token in given:
            store(clients[1], "steady", token, query="&ttl=3s").expect(204)
        tokens += given
        time.sleep(0.005)


def test_waiter_gets_503_at_the_request_timeout_and_tokens_are_bounded(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=1, node_memory="1M", request_timeout="1s")
    client = cluster.http()
    claim(client, "slow").expect(404)
    assert "retry-after" in claim(client, "slow").expect(503).headers
    answers = client.pipeline(("GET", f"/v1/keys/{n}?fill=1h") for n in range(2500))
    statuses = [answer.status for answer in answers]
    assert statuses == sorted(statuses) and set(statuses) == {404, 429}
    assert metric(cluster.node("n1"), "idempotency_bytes") < 1.1 * 128 * 1024
    assert cluster.resp().call("FLUSHALL") == "OK"
    assert token_of(claim(client, "0").expect(404))


@pytest.mark.parametrize("query", ["fill=0", "fill=", "fill=2h", "early=1s", "fill=1s&early=x"])
def test_bad_parameter_is_named(shared, query):
    assert re.match("fill|early", claim(shared.http(), "bad", query).expect(400).json()["message"])


def test_example_of_the_docs_computes_once(shared):
    text = (build.SOURCE / "docs/clients.md").read_text()
    example = re.search(r"### Cache-aside.*?```python\n(.*?)```", text, re.S)[1]
    assert len([line for line in example.splitlines() if line]) <= 10
    address, calls = shared.balancers()[0]["url"].removeprefix("http://"), []
    exec(example.replace("127.0.0.1:7005", address), names := {})
    for _ in range(2):
        assert names["cached"]("docs/é", lambda: calls.append(1) or b"fresh") == b"fresh"
    assert calls == [1]
