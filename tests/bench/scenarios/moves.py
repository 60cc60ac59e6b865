"""Moving half of a million items to a new node."""

import time
from functools import partial

import load
import services
from harness import RespClient, wait_until

ITEMS = 1_000_000
SLOTS = 16384


def loaded_node(sandbox, programs=None):
    ours = services.ringcache(sandbox, nodes=1, max_nodes=2, programs=programs)
    load.fill(ours, ITEMS)
    ours.cluster.wait_settled(lambda view: view["nodes"][0]["items"] == ITEMS)
    return ours


def split(cluster):
    """Returns when it began and ended. That takes in the spawn, and dropping the old copy."""
    began = load.now()
    cluster.split(2**32 - 1)
    cluster.wait_settled(lambda view: len({v["primary"] for v in view["virtual_nodes"]}) == 2)
    ended = load.now()
    assert cluster.resp().call("DBSIZE") == ITEMS
    return began, ended


def time_split(sandbox, programs):
    began, ended = split(loaded_node(sandbox, programs).cluster)
    return ended - began


def time_reshard(sandbox):
    """Both servers are running and have met before the clock starts."""
    buses = sandbox.port(), sandbox.port()
    servers = [services.redis(sandbox, "--cluster-enabled", "yes", "--cluster-port", bus,
                              "--cluster-config-file", f"nodes-{bus}.conf") for bus in buses]
    source, target = (sandbox.own(RespClient(server.redis)) for server in servers)
    assert source.call("CLUSTER", "ADDSLOTSRANGE", 0, SLOTS - 1) == "OK"
    assert source.call("CLUSTER", "MEET", *servers[1].redis.split(":"), buses[1]) == "OK"
    wait_until(lambda: all(b"cluster_state:ok" in client.call("CLUSTER", "INFO")
                           for client in (source, target)), "Redis Cluster to form")
    load.fill(servers[0], ITEMS)

    began = load.now()
    sandbox.run([
        "redis-cli", "--cluster", "reshard", servers[0].redis, "--cluster-yes",
        "--cluster-from", source.call("CLUSTER", "MYID").decode(),
        "--cluster-to", target.call("CLUSTER", "MYID").decode(),
        "--cluster-slots", SLOTS // 2, "--cluster-pipeline", 1000,
    ], timeout=600)
    seconds = load.now() - began
    assert abs(target.call("DBSIZE") - ITEMS / 2) < ITEMS / 100
    return seconds


def speed(session, report):
    """the time to move 500,000 items, against the last release and redis-cli --cluster reshard"""
    def in_new_sandbox(measure):
        with session.sandbox() as sandbox:
            return measure(sandbox)

    splits = [partial(time_split, programs=programs) for programs in services.builds().values()]
    ours, released, theirs = session.alternate([*splits, time_reshard], in_new_sandbox)
    report.figure("Moving 500,000 items, ringcache", ours, "s")
    report.figure("Moving 500,000 items, Redis Cluster", theirs, "s")
    report.ratio("Speed of a move against the last release", released, ours, at_least=1)
    report.ratio("Speed of a move against Redis Cluster", theirs, ours, at_least=10)


def p99_ms(requests):
    return 1e3 * sorted(request.seconds for request in requests)[len(requests) * 99 // 100]


def split_under_load(session):
    with session.sandbox() as sandbox:
        ours = loaded_node(sandbox)
        probe = load.Probe(sandbox, ours, ITEMS)
        time.sleep(session.seconds)
        began, ended = split(ours.cluster)
        requests = probe.stop()
    assert all(request.succeeded for request in requests), "a request failed or missed"
    before = [request for request in requests if request.sent < began]
    during = [request for request in requests if began <= request.sent <= ended]
    return p99_ms(before), p99_ms(during), 1e3 * max(request.seconds for request in during)


def latency(session, report):
    """what clients feel of that move, under a steady load"""
    before, during, longest = zip(*(split_under_load(session) for _ in range(session.rounds)))
    report.figure("p99 before a split", before, "ms")
    report.figure("p99 during it", during, "ms")
    report.ratio("p99 during a split against before", during, before, at_most=3)
    report.figure("Longest request during a split, handover included", longest, "ms", at_most=20)
