"""Order, bounded waits and bounded memory, while the cluster changes or a party stands still."""

import contextlib
import signal
import time

import pytest

from harness import (MIB, HttpClient, RespClient, encode_command, fetch, paused, resident_bytes,
                     wait_until)


def key_on(cluster, node):
    return next(f"k{n}" for n in range(1000) if cluster.locate(f"k{n}")["primary"] == node["id"])


def send_until_blocked(client, data):
    """Repeats `data` until the balancer stops reading, or has taken 512 MiB."""
    client.socket.settimeout(0.5)
    with contextlib.suppress(TimeoutError):
        for _ in range(512 * MIB // len(data)):
            client.send(data)


@pytest.fixture
def stallable(sandbox):
    """Single copies on two nodes, neither of which is soon taken for dead."""
    def start(**flags):
        return sandbox.cluster(copies=1, balancers=1, max_nodes=2, failure_timeout="30s", **flags)

    return start


def test_one_pipeline_gets_a_single_servers_replies_through_splits_and_drains(sandbox):
    cluster = sandbox.cluster(balancers=1)
    client, keys, rounds = cluster.resp(), [f"k{n}" for n in range(100)], 0

    def run_round():
        nonlocal rounds
        rounds += 1
        commands, expected = [], []
        for n in range(rounds * 1000, rounds * 1000 + 500):
            key = keys[n * n % len(keys)]
            commands += [("SET", key, n), ("INCR", key), ("GET", key), ("INCR", key)]
            expected += ["OK", n + 1, b"%d" % (n + 1), n + 2]
        assert client.pipeline(commands + [("DBSIZE",)]) == expected + [len(keys)]

    def run_until(condition):
        cluster.wait_for(lambda view: run_round() or condition(view), "a change", interval=0)

    client.pipeline([("SET", key, 0) for key in keys])
    for _ in range(3):
        run_until(lambda view: any(entry["items"] > 5 for entry in view["virtual_nodes"]))
        cluster.split()
        run_until(lambda view: view["settled"])
        cluster.drain(cluster.nodes("active")[0]["id"])
        run_until(lambda view: view["settled"])


def test_stalled_node_costs_a_bounded_wait_and_only_for_its_own_keys(stallable):
    cluster = stallable(request_timeout="1s")
    stalled, healthy = cluster.nodes()
    lost, kept = key_on(cluster, stalled), key_on(cluster, healthy)
    reader, writer, other, http = cluster.resp(), cluster.resp(), cluster.resp(), cluster.http()
    assert other.call("MSET", lost, "a", kept, "b") == "OK"
    with paused(stalled["pid"]):
        start = time.monotonic()
        reader.send(encode_command("MGET", kept, lost, *range(20000)))
        writer.send(encode_command("MSET", kept, "b", lost, "a"))
        http.send(http.encode("PUT", f"/v1/keys/{lost}", b"a"))
        assert other.call("GET", kept) == b"b"
        reader.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            reader.socket.recv(1)
        reader.socket.settimeout(30)

        assert reader.read_reply().message.startswith("TRYAGAIN")
        assert writer.read_reply().message.startswith("ERR outcome unknown")
        assert http.read_response().expect(504).json()["error"] == "outcome_unknown"
        assert time.monotonic() - start < 10
        assert "retry-after" in http.put(lost, b"never sent").expect(503).headers
    assert reader.call("MGET", kept, lost) == [b"b", b"a"]


@pytest.mark.unsanitized
def test_bulk_load_into_a_stalled_node_meets_back_pressure(stallable):
    cluster = stallable()
    node, pid = cluster.nodes()[0], cluster.balancers()[0]["pid"]
    key, resp, http = key_on(cluster, node), cluster.resp(), cluster.http()
    resp.call("GET", key)
    before = resident_bytes(pid)
    with paused(node["pid"]):
        send_until_blocked(resp, encode_command("SET", key, b"v" * 100_000))
        send_until_blocked(http, http.encode("PUT", f"/v1/keys/{key}", b"v" * 100_000))
        assert resident_bytes(pid, peak=True) - before < 24 * MIB
    resp.close()
    http.close()
    wait_until(lambda: resident_bytes(pid) - before < 4 * MIB, "memory to be given back")


@pytest.mark.unsanitized
@pytest.mark.parametrize("protocol", ["http", "resp"])
def test_client_that_does_not_read_its_large_values_costs_bounded_memory(stallable, protocol):
    cluster = stallable()
    pid, other, value = cluster.balancers()[0]["pid"], cluster.resp(), b"v" * (2 * MIB)
    other.call("SET", "large", value)
    before = resident_bytes(pid)
    # Small replies first, so that the balancer has no warning.
    if protocol == "http":
        idler = cluster.http()
        idler.pipeline([("GET", "/v1/keys/absent")] * 100)
        idler.send(idler.encode("GET", "/v1/keys/large") * 200)
        values = (idler.read_response().body for _ in range(200))
    else:
        idler = cluster.resp()
        idler.pipeline([("GET", "absent")] * 100)
        idler.send(encode_command("GET", "large") * 200)
        values = (idler.read_reply() for _ in range(200))
    for _ in range(5):
        assert other.call("STRLEN", "large") == len(value)
    assert all(each == value for each in values)
    assert resident_bytes(pid, peak=True) - before < 48 * MIB
    wait_until(lambda: resident_bytes(pid) - before < 4 * MIB, "memory to be given back")


def test_balancer_finishes_its_requests_before_it_stops(stallable):
    cluster = stallable()
    node, balancer = cluster.nodes()[0], cluster.start_balancer()
    key = key_on(cluster, node)
    with HttpClient(balancer.url) as http, RespClient(balancer.redis) as resp, \
            RespClient(balancer.redis) as idle:
        http.put(key, b"v").expect(201)
        with paused(node["pid"]):
            http.send(http.encode("GET", f"/v1/keys/{key}"))
            resp.send(encode_command("GET", key))
            assert idle.call("PING") == "PONG"
            balancer.send_signal(signal.SIGTERM)
            assert idle.read_to_end() == b""
            assert balancer.status is None
        assert http.read_response().body == b"v" == resp.read_reply()
    assert balancer.wait() == 0
    # Its goodbye shows once the ring is stored. Silence would take the whole failure timeout.
    cluster.wait_for(lambda view: len(view["balancers"]) == 1, timeout=10)


def test_requests_wait_for_the_first_ring(sandbox):
    master, http, redis = (f"127.0.0.1:{sandbox.port()}" for _ in range(3))
    sandbox.start_program("balancer", master=f"http://{master}", listen=http, redis_listen=redis)
    wait_until(lambda: fetch("GET", f"http://{http}/health").status == 200)
    fetch("GET", f"http://{http}/ready").expect(503)
    with RespClient(redis) as early:
        early.send(b"MSET a 1 b 2\r\nINCR a\r\n")
        cluster = sandbox.cluster(listen=master, balancers=1)
        assert [early.read_reply(), early.read_reply()] == ["OK", 2]
    assert cluster.resp().call("MGET", "a", "b") == [b"2", b"2"]
    fetch("GET", f"http://{http}/ready").expect(200)


@pytest.mark.parametrize("flag", ["listen", "redis_listen"])
def test_busy_port_gives_one_clear_message(shared, flag):
    busy = shared.balancers()[0]["redis"]
    flags = {"master": shared.master.url, "listen": "127.0.0.1:0", flag: busy}
    second = shared.sandbox.start_program("balancer", **flags)
    assert second.wait() == 1
    (line,) = second.log().splitlines()
    assert busy in line and "in use" in line and flag.replace("_", "-") in line
