"""Resident memory, as the kernel counts it. It hardly varies, so these run once."""

import contextlib
import random
import time

import load
import services
from harness import MIB, HttpClient, RespClient, resident_bytes

ITEMS = 1_000_000
PAYLOAD = len(load.KEY % 0) + load.SIZE
IDLE_CONNECTIONS = 10_000


def steady_resident(pid):
    """Once it has not changed for a second, or at the latest after twenty."""
    size = resident_bytes(pid)
    for _ in range(20):
        time.sleep(1)
        previous, size = size, resident_bytes(pid)
        if size == previous:
            break
    return size


def one_node(sandbox, **flags):
    ours = services.ringcache(sandbox, nodes=1, **flags)
    return ours, ours.cluster.nodes()[0]["pid"]


def overhead(pid, fill):
    empty = resident_bytes(pid)
    fill()
    return [(steady_resident(pid) - empty) / ITEMS - PAYLOAD]


def footprint(session, report):
    """resident bytes per item beyond key and value, against memcached and Redis"""
    with session.sandbox() as sandbox:
        ours, node = one_node(sandbox)
        report.figure("Overhead per item, ringcache",
                      overhead(node, lambda: load.fill(ours, ITEMS)), "bytes", at_most=32)
        assert ours.cluster.resp().call("DBSIZE") == ITEMS
        pid, address = services.memcached(sandbox)
        report.figure("Overhead per item, memcached",
                      overhead(pid, lambda: load.fill_memcached(address, ITEMS)), "bytes")
        redis = services.redis(sandbox)
        report.figure("Overhead per item, Redis",
                      overhead(redis.pids[0], lambda: load.fill(redis, ITEMS)), "bytes")


def rounding(session, report):
    """resident memory beyond keys, values and 32 bytes an item, over a wide mix of sizes"""
    draw = random.Random(1)
    for title, count, size in (
        ("as many in each doubling", 40_000, lambda: round(20 * 5000 ** draw.random())),
        ("as many of each size", 10_000, lambda: draw.randint(20, 100_000)),
        ("as many bytes in each doubling", ITEMS, lambda: round(20 / draw.uniform(1 / 5000, 1))),
    ):
        with session.sandbox() as sandbox:
            ours, node = one_node(sandbox)
            sizes, empty = [size() for _ in range(count)], resident_bytes(node)
            load.fill_sizes(ours, sizes)
            resident = steady_resident(node) - empty
            needed = sum(sizes) + count * (len(load.KEY % 0) + 32)
            report.figure(f"Rounding with values of 20 bytes to 100 KB, {title}",
                          [100 * (1 - needed / resident)], "%", at_most=8)


def move_half(cluster):
    cluster.split()
    cluster.wait_settled(lambda view: len(view["nodes"]) == 2)


def flush(cluster):
    assert cluster.resp().call("FLUSHALL") == "OK"


def await_expiry(cluster):
    cluster.wait_for(lambda view: view["nodes"][0]["items"] == 0, "expiry", 60, interval=0.2)


def shift_sizes(session, report):
    limit = 128 * MIB
    with session.sandbox() as sandbox:
        ours, node = one_node(sandbox, node_memory=limit)
        first = 0
        for size in 100, 5000, 500_000, 100:
            keys = 2 * limit // (size + 50)
            load.fill(ours, keys, size, first=first)
            first += keys
        report.figure("Peak through shifts in value size, with a 128 MiB limit",
                      [resident_bytes(node, peak=True) / MIB], "MiB",
                      at_most=1.25 * limit / MIB + 16)


def reclaim(session, report):
    """memory given back after a move, a flush and expiry, and through shifts in value size"""
    for title, ttl, action, most in (
        ("half has moved", 3600, move_half, 60),
        ("a flush", 3600, flush, 10),
        ("all have expired unread", 15, await_expiry, 10),
    ):
        with session.sandbox() as sandbox:
            ours, node = one_node(sandbox, max_nodes=2)
            empty = resident_bytes(node)
            load.fill(ours, ITEMS, ttl=ttl)
            full = resident_bytes(node)
            action(ours.cluster)
            share = (steady_resident(node) - empty) / (full - empty)
            report.figure(f"Items' memory still held after {title}", [100 * share], "%",
                          at_most=most)
    shift_sizes(session, report)


def used_http_connection(service):
    client = HttpClient(service.url)
    client.get("absent").expect(404)
    return client


def used_resp_connection(service):
    client = RespClient(service.redis)
    assert client.call("GET", "absent") is None
    return client


def idle(session, report):
    """the memory of an idle connection, and the processor time of an idle cluster"""
    for protocol, connect in ("HTTP", used_http_connection), ("RESP", used_resp_connection):
        with session.sandbox() as sandbox, contextlib.ExitStack() as connections:
            ours = services.ringcache(sandbox, max_clients=2 * IDLE_CONNECTIONS)
            balancer = ours.cluster.balancers()[0]["pid"]
            before = resident_bytes(balancer)
            for _ in range(IDLE_CONNECTIONS):
                connections.enter_context(connect(ours))
            each = (steady_resident(balancer) - before) / IDLE_CONNECTIONS
            report.figure(f"An idle {protocol} connection", [each], "bytes", at_most=4096)

    with session.sandbox() as sandbox:
        ours = services.ringcache(sandbox, copies=2)
        load.fill(ours)
        seconds, before = session.rounds * session.seconds, ours.cpu_seconds()
        time.sleep(seconds)
        report.figure("An idle cluster", [100 * (ours.cpu_seconds() - before) / seconds],
                      "% of a core", at_most=1)
