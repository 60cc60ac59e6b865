"""How long one client's heavy work keeps a client of small keys waiting.

Each kind of work is a function that stores what it needs, and returns one turn of the work. A turn
returns how many of its own requests failed."""

import collections
import time

import load
import services
from harness import MIB, RespError

SMALL_KEYS = 10_000
LONGEST_KEY = 8192
PATIENCE = 120

Outcome = collections.namedtuple("Outcome", "longest_wait failed_small failed_heavy failed_nodes")


def count_errors(replies, expected):
    assert all(reply == expected or isinstance(reply, RespError) for reply in replies), replies
    return len(replies) - replies.count(expected)


def search_a_long_list(cluster):
    client = cluster.resp(timeout=PATIENCE)
    for length in range(10_000, 1_000_001, 10_000):
        assert client.call("RPUSH", "list", *[b"a"] * 10_000) == length
    return lambda: count_errors(client.pipeline([("LREM", "list", 0, "b")] * 800), 0)


def match_long_keys(cluster):
    """The patterns are the worst for a matcher that backtracks, and for one that does not."""
    client = cluster.resp(timeout=PATIENCE)
    keys = [str(number).rjust(LONGEST_KEY, "x") for number in range(32)]
    assert set(client.pipeline(("SET", key, "") for key in keys)) == {"OK"}
    patterns = [f"*[{'z' * (2 * LONGEST_KEY - 4)}]*", f"*{'?' * (LONGEST_KEY - 2)}y*",
                f"*{'[wx]' * (LONGEST_KEY // 2 - 1)}y*"]
    return lambda: count_errors(client.pipeline(("KEYS", pattern) for pattern in patterns), [])


def write_huge_values(cluster):
    client = cluster.http(timeout=PATIENCE)
    request = client.encode("PUT", "/v1/keys/huge", b"x" * (100 * MIB))

    def write():
        client.send(request)
        return client.read_response().expect(201, 204, 503, 504).status >= 500

    return write


def disturb(session, programs, prepare, flags, writes):
    with session.sandbox() as sandbox:
        service = services.ringcache(sandbox, programs=programs, copies=2, **flags)
        load.fill(service, SMALL_KEYS)
        turn = prepare(service.cluster)
        probe = load.Probe(sandbox, service, SMALL_KEYS, writes)
        time.sleep(0.5)
        started, failed = load.now(), 0
        while load.now() - started < session.seconds:
            failed += turn()
        time.sleep(0.5)  # a follower may still be at it
        requests = [each for each in probe.stop() if each.sent + each.seconds >= started]
        return Outcome(max(each.seconds for each in requests),
                       sum(not each.succeeded for each in requests), failed,
                       len(service.cluster.events("node_failed")))


def waits(session, report):
    """the longest wait for a small key during heavy work, in this build and the last release"""
    builds = services.builds()
    huge = {"max_value": "128M"}
    for title, prepare, flags, writes, most in (
        ("800 LREM on 1,000,000 elements", search_a_long_list, {}, True, 0.25),
        ("KEYS with the worst patterns", match_long_keys, {}, True, 0.25),
        ("writes of 100 MiB, for readers", write_huge_values, huge, False, 0.1),
        # A write follows the large one on its stream, so it waits for all of that to be copied.
        ("writes of 100 MiB, for writers", write_huge_values, huge, True, None),
    ):
        results = session.alternate(
            builds.values(), lambda programs: disturb(session, programs, prepare, flags, writes))
        for (name, programs), runs in zip(builds.items(), results):
            longest, *counts = zip(*runs)
            wait_target, count_target = (None, None) if programs else (most, 0)
            where = f"Beside {title}, {name}"
            report.figure(f"{where}: longest wait", longest, "s", at_most=wait_target)
            labels = "small requests that failed", "heavy ones that failed", "nodes declared failed"
            for label, count in zip(labels, counts):
                report.figure(f"{where}: {label}", [sum(count)], at_most=count_target)
