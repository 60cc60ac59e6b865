"""Request rates beside those of the last release."""

import load
import services
from harness import MIB

LEAST_RATIO = 0.95
LARGE_KEYS = 200


def filled_pair(sandbox, keys=load.KEYS, size=load.SIZE, **flags):
    pair = [services.ringcache(sandbox, name, programs=programs, **flags)
            for name, programs in services.builds().items()]
    for service in pair:
        load.fill(service, keys, size)
    return pair


def compare(session, report, title, pair, measure):
    ours, theirs = results = session.alternate(pair, measure)
    report.throughput(title, pair, results, charted=False)
    report.ratio(f"{title}, rate against {pair[1].name}", [run.rate for run in ours],
                 [run.rate for run in theirs], at_least=LEAST_RATIO)


def rates(session, report):
    """request rates over HTTP and RESP, with two copies and of 1 MiB, against the last release"""
    def http(method, *shape):
        return lambda service: load.wrk(sandbox, service, method, session.seconds, *shape)

    def resp(command, depth):
        return lambda to: load.redis_benchmark(sandbox, to, command, depth, session.seconds)

    with session.sandbox() as sandbox:
        pair = filled_pair(sandbox)
        for method in "GET", "PUT":
            compare(session, report, f"HTTP {method}", pair, http(method))
        for depth in 16, 1:
            for command in "GET", "SET":
                title = f"RESP {command}, pipeline {depth}"
                compare(session, report, title, pair, resp(command, depth))

    with session.sandbox() as sandbox:
        pair = filled_pair(sandbox, copies=2, write_ack="majority")
        for depth in 16, 1:
            title = f"RESP SET, pipeline {depth}, two copies"
            compare(session, report, title, pair, resp("SET", depth))

    with session.sandbox() as sandbox:
        pair = filled_pair(sandbox, LARGE_KEYS, MIB)
        for service in pair:  # The first run pays for touching fresh memory.
            load.wrk(sandbox, service, "PUT", 1, LARGE_KEYS, MIB)
        for method in "GET", "PUT":
            compare(session, report, f"HTTP {method}, 1 MiB", pair, http(method, LARGE_KEYS, MIB))
