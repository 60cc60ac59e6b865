"""What probes, proxies and client libraries expect of a reply."""

import contextlib
import email.utils
import time

import pytest

from harness import MIB, HttpClient, RespError, fetch, key_path, wait_until

MAX_CLIENTS = 8


@pytest.fixture(scope="module")
def shared(module_sandbox):
    return module_sandbox.cluster()


def assert_dated(response):
    date = response.headers.get("date")
    assert date, f"{response} has no Date"
    moment = email.utils.parsedate_to_datetime(date)
    assert email.utils.format_datetime(moment, usegmt=True) == date
    assert abs(moment.timestamp() - time.time()) < 60


def test_probes_and_metrics_answer_while_max_clients_is_reached(sandbox):
    cluster = sandbox.cluster(balancers=1, max_clients=MAX_CLIENTS)
    url, admitted = cluster.balancers()[0]["url"], []

    def is_full():
        client = cluster.resp()
        with contextlib.suppress(ConnectionError):
            if client.call("PING") == "PONG":
                admitted.append(client)
                return False
        client.close()
        return fetch("GET", url + key_path("colour")).status == 503

    wait_until(is_full, "--max-clients to be reached")
    for _ in range(2 * MAX_CLIENTS):
        for path in ("/health", "/ready", "/metrics"):
            assert fetch("GET", url + path).status == 200, path
    assert_dated(fetch("PUT", url + key_path("colour"), b"red").expect(503))

    # A probe is no way past the limit.
    with HttpClient(url) as client, contextlib.suppress(ConnectionError):
        client.request("GET", "/health").expect(200)
        assert client.put("colour", b"red").status == 503

    assert admitted[0].call("GET", "colour") is None
    admitted[0].close()
    wait_until(lambda: fetch("GET", url + key_path("colour")).status == 404, "a free place")


@pytest.mark.parametrize("part", ["bytes 0-1/6", "bytes 2-3/*"])
def test_put_of_a_part_is_refused_and_changes_nothing(shared, part):
    client = shared.http()
    etag = client.put("whole", b"abcdef").etag
    assert client.put("whole", b"XY", {"Content-Range": part}).status == 400
    assert shared.http().put("absent", b"XY", {"content-range": part}).status == 400
    after = shared.http().get("whole")
    assert (after.body, after.etag) == (b"abcdef", etag)
    assert shared.http().get("absent").status == 404


@pytest.mark.parametrize("program", ["master", "balancer", "childnode"])
def test_every_reply_has_a_date(shared, program):
    url = {
        "master": shared.master.url,
        "balancer": shared.balancers()[0]["url"],
        "childnode": shared.nodes()[0]["url"],
    }[program]
    for method, target, headers, status in [
        ("GET", "/health", {}, 200),
        ("GET", "/metrics", {}, 200),
        ("GET", "/nowhere", {}, 404),
        ("DELETE", "/health", {}, 405),
        ("GET", "/health", {"Content-Length": "many"}, 400),
        ("GET", "/health", {"Padding": "x" * 70_000}, 431),
    ]:
        assert_dated(fetch(method, url + target, headers=headers).expect(status))


def test_replies_about_keys_have_a_date(shared):
    client = shared.http()
    created = client.put("dated", b"red").expect(201)
    assert_dated(created)
    assert_dated(client.get("dated").expect(200))
    assert_dated(client.request("HEAD", key_path("dated")).expect(200))
    assert_dated(client.get("dated", {"If-None-Match": created.etag}).expect(304))
    assert_dated(client.request("GET", "/v1/keys").expect(200))
    assert_dated(client.delete("dated").expect(204))


def test_event_stream_has_a_date(shared):
    with HttpClient(shared.master.url) as client:
        client.send(client.encode("GET", "/v1/events", headers={"Accept": "text/event-stream"}))
        assert_dated(client.read_head().expect(200))


@pytest.mark.parametrize("offset", [16 * MIB, 512 * MIB])
def test_setrange_past_the_largest_size_has_the_text_of_redis(shared, offset):
    client = shared.resp()
    reply = client.call("SETRANGE", "ranged", offset, "x")
    assert isinstance(reply, RespError) and reply.message.startswith("ERR ")
    assert "string exceeds maximum allowed size" in reply.message
    assert client.call("EXISTS", "ranged") == 0
