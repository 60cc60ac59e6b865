"""Request rates through each protocol."""

import load
import services
from harness import MIB

LABELS = {"rate": "rate", "p99_ms": "p99", "cpu_us": "server CPU", "node_cpu_us": "nodes' CPU"}


def compare(session, report, title, contenders, measure, targets, charted=True):
    """The first contender is ours. `targets` maps a peer's name to bounds on our ratio to it."""
    results = session.alternate(contenders, measure)
    report.throughput(title, contenders, results, charted)
    for peer, theirs in zip(contenders[1:], results[1:]):
        for field, target in {"rate": {}, **targets.get(peer.name, {})}.items():
            report.ratio(f"{title}, {LABELS[field]} against {peer.name}",
                         [getattr(run, field) for run in results[0]],
                         [getattr(run, field) for run in theirs], **target)


def filled(*contenders):
    for service in contenders:
        load.fill(service)
    return contenders


def http(session, report):
    """HTTP GET and PUT, against nginx + memcached and webdis + Redis"""
    with session.sandbox() as sandbox:
        ours, webdis = filled(services.ringcache(sandbox), services.webdis(sandbox))
        nginx = services.nginx(sandbox, load.KEYS, load.SIZE)
        targets = {
            nginx.name: {"rate": {"at_least": 2.5}, "p99_ms": {"at_most": 1.0}},
            webdis.name: {"rate": {"at_least": 1.5}},
        }
        for method, contenders in ("GET", [ours, nginx, webdis]), ("PUT", [ours, webdis]):
            compare(session, report, f"HTTP {method}", contenders,
                    lambda service: load.wrk(sandbox, service, method, session.seconds), targets)


def resp(session, report):
    """RESP GET and SET, against twemproxy + Redis and a direct connection to one Redis"""
    with session.sandbox() as sandbox:
        ours, proxy, direct = filled(
            services.ringcache(sandbox), services.twemproxy(sandbox), services.redis(sandbox))
        targets = {
            16: {proxy.name: {"rate": {"at_least": 2.0}},
                 direct.name: {"cpu_us": {"at_most": 0.75}}},
            1: {proxy.name: {"rate": {"at_least": 1.0}, "cpu_us": {"at_most": 1.0}},
                direct.name: {"rate": {"at_least": 1.0}, "p99_ms": {"at_most": 1.5}}},
        }
        for depth, target in targets.items():
            for command in "GET", "SET":
                compare(
                    session, report, f"RESP {command}, pipeline {depth}", [ours, proxy, direct],
                    lambda to: load.redis_benchmark(sandbox, to, command, depth, session.seconds),
                    target,
                )


def light(session, report):
    """pipelined GET and SET from a generator that leaves more of the cores, against one Redis"""
    with session.sandbox() as sandbox:
        ours, direct = filled(services.ringcache(sandbox), services.redis(sandbox))
        for command, writes in ("GET", 0), ("SET", 100):
            title = f"RESP {command}, pipeline 16, light generator"
            compare(session, report, title, [ours, direct],
                    lambda to: load.drive(sandbox, to, session.seconds, 16, writes),
                    {direct.name: {"rate": {"at_least": 1.5}, "cpu_us": {"at_most": 0.75}}})


def copies(session, report):
    """pipelined SET with two copies and majority acknowledgement, against one copy"""
    with session.sandbox() as sandbox:
        two, one = filled(
            services.ringcache(sandbox, "ringcache, two copies", copies=2, write_ack="majority"),
            services.ringcache(sandbox, "ringcache, one copy"),
        )
        compare(session, report, "RESP SET, pipeline 16, replicated", [two, one],
                lambda to: load.redis_benchmark(sandbox, to, "SET", 16, session.seconds),
                {one.name: {"rate": {"at_least": 0.75}}})


def large_values(session, report):
    """HTTP GET of 1 MiB values, against nginx + memcached"""
    keys = 200
    with session.sandbox() as sandbox:
        ours, nginx = services.ringcache(sandbox), services.nginx(sandbox, keys, MIB)
        load.fill(ours, keys, MIB)
        compare(session, report, "HTTP GET, 1 MiB", [ours, nginx],
                lambda service: load.wrk(sandbox, service, "GET", session.seconds, keys, MIB),
                {nginx.name: {"rate": {"at_least": 1.2}, "p99_ms": {"at_most": 1.0}}})
