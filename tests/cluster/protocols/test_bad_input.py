"""Malformed, truncated, oversized and slow input, over both protocols."""

import contextlib
import time

import pytest

from harness import (MIB, HttpClient, RespClient, RespError, cpu_seconds, encode_command,
                     resident_bytes, wait_until)

PUT = b"PUT /v1/keys/k HTTP/1.1\r\nHost: localhost\r\n"
CHUNKED = PUT + b"Transfer-Encoding: chunked\r\n\r\n"

HTTP_FAULTS = {
    "not_http": (b"\x16\x03\x01\x02\x00\r\n\r\n", 400),
    "bad_escape": (b"GET /v1/keys/%zz HTTP/1.1\r\nHost: localhost\r\n\r\n", 400),
    "two_lengths": (PUT + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400),
    "bad_chunk": (CHUNKED + b"zz\r\n", 400),
    "wrong_method": (b"PATCH /v1/keys/k HTTP/1.1\r\nHost: localhost\r\n\r\n", 405),
    "announced_too_large": (PUT + b"Content-Length: 99999999999\r\n\r\n", 413),
    "one_byte_too_large": (PUT + b"Content-Length: %d\r\n\r\n" % (MIB + 1), 413),
    "chunks_too_large": (CHUNKED + (b"10000\r\n" + b"x" * 65536 + b"\r\n") * 17, 413),
    "endless_url": (b"GET /v1/keys/" + b"k" * 70000, 414),
    "endless_head": (PUT + b"X-Padding: " + b"x" * 70000, 431),
}

RESP_FAULTS = {
    "huge_count": (b"*99999999999\r\n", "invalid multibulk length"),
    "too_many_arguments": (b"*1048578\r\n", "invalid multibulk length"),
    "huge_bulk": (b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$99999999999\r\n", "invalid bulk length"),
    "past_max_value": (encode_command("SET", "k", b"x" * (MIB + 1)), "--max-value"),
    "not_a_bulk": (b"*1\r\n:1\r\n", "expected '$', got ':'"),
    "open_quote": (b'SET k "v\r\n', "unbalanced quotes"),
    "endless_line": (b"SET k " + b"v" * 70000, "too big inline request"),
}


@pytest.mark.parametrize("sent, status", HTTP_FAULTS.values(), ids=HTTP_FAULTS)
def test_bad_http_request_is_refused_at_once(shared, http, sent, status):
    with shared.http(1) as offender:
        offender.send(sent)
        assert offender.read_response().expect(status).json()["message"]
    http.get("k").expect(404)


@pytest.mark.parametrize("sent, cause", RESP_FAULTS.values(), ids=RESP_FAULTS)
def test_protocol_error_follows_earlier_replies_and_ends_the_connection(shared, resp, sent, cause):
    with shared.resp() as offender:
        offender.send(b"INCR before\r\n" + sent)
        assert offender.read_reply() == 1
        message = offender.read_reply().message
        assert message.startswith("ERR Protocol error") and cause in message
        assert offender.read_to_end() == b""
    assert resp.call("KEYS", "*") == [b"before"]


@pytest.mark.parametrize("method", ["GET", "POST", "PUT", "SET"])
def test_http_request_to_the_resp_port_runs_no_command(shared, resp, method):
    with shared.resp() as page:
        page.send(f"{method} /x HTTP/1.1\r\nSET smuggled 1\r\nHost: localhost\r\n\r\n".encode())
        assert page.read_to_end() == b""
    assert resp.call("DBSIZE") == 0


def test_truncated_request_changes_nothing(shared, resp):
    cut_short = [
        (shared.http(), PUT + b"Content-Length: 10\r\n\r\nhalf"),
        (shared.http(), CHUNKED + b"4\r\nhalf\r\n"),
        (shared.resp(), encode_command("SET", "k", "value")[:-3]),
        (shared.resp(), b"MULTI\r\nSET k v\r\n"),
    ]
    for client, sent in cut_short:
        client.send(sent)
        client.half_close()
        client.read_to_end()
    assert resp.call("DBSIZE") == 0


def test_request_that_trickles_in_holds_up_nobody(shared, http):
    slow_http, slow_resp = shared.http(1), shared.resp(1)
    for client, sent in [(slow_http, PUT + b"Content-Length: 2\r\n\r\nab"),
                         (slow_resp, encode_command("APPEND", "k", "c"))]:
        for byte in sent:
            http.get("other").expect(404)
            client.send(bytes([byte]))
        assert client.read_line() in (b"HTTP/1.1 201 Created", b":3")
    assert http.get("k").body == b"abc"


@pytest.mark.unsanitized
def test_announced_sizes_are_not_allocated(sandbox):
    cluster = sandbox.cluster(balancers=1, max_value="512M")
    pid = cluster.balancers()[0]["pid"]

    def address_space():
        with open(f"/proc/{pid}/statm") as statm:
            return int(statm.read().split()[0]) * 4096

    before = address_space(), resident_bytes(pid)
    with contextlib.ExitStack() as held:
        for _ in range(20):
            held.enter_context(cluster.resp()).send(b"*1048576\r\n$3\r\nSET\r\n$500000000\r\nx")
            held.enter_context(cluster.http()).send(PUT + b"Content-Length: 500000000\r\n\r\nx")
        assert cluster.resp().call("GET", "k") is None
        assert address_space() - before[0] < 32 * MIB and resident_bytes(pid) - before[1] < 8 * MIB


def test_both_protocols_share_the_limit_on_clients(shared):
    balancer = shared.start_balancer(max_clients=8)
    wait_until(lambda: shared.view()["settled"])
    with contextlib.ExitStack() as stack:
        replies = [stack.enter_context(RespClient(balancer.redis)).call("PING") for _ in range(9)]
        assert replies[:6] == ["PONG"] * 6
        assert replies[8] == RespError("ERR max number of clients reached")
        stack.enter_context(HttpClient(balancer.url)).get("k").expect(503)
    wait_until(lambda: shared.sandbox.own(RespClient(balancer.redis)).call("PING") == "PONG")
    assert balancer.stop() == 0


def test_running_out_of_descriptors_does_not_spin(shared, resp):
    balancer = shared.start_balancer(wrapper=["prlimit", "--nofile=48"])
    with HttpClient(balancer.url) as early, contextlib.ExitStack() as flood:
        early.put("k", b"v").expect(201)
        for _ in range(50):
            flood.enter_context(HttpClient(balancer.url))
            flood.enter_context(RespClient(balancer.redis))
        before = cpu_seconds(balancer.pid)
        time.sleep(0.5)  # the length of the measurement
        assert cpu_seconds(balancer.pid) - before < 0.15
        assert early.get("k").body == b"v"
    with RespClient(balancer.redis) as late:
        assert late.call("GET", "k") == b"v"
    assert balancer.stop() == 0
