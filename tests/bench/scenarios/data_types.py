"""Hashes, sets, sorted sets and lists."""

import random
import time

import load
import services
from harness import RespClient, resident_bytes, wait_until
from scenarios.memory import one_node, steady_resident
from scenarios.throughput import compare

LARGE = 1_000_000
BATCH = 1000
SMALL_KEYS = 10_000
ADDS = {"hash": "HSET", "set": "SADD", "sorted set": "ZADD", "list": "RPUSH"}


def words_for(add, number):
    """Members are spelt as redis-benchmark spells m:__rand_int__."""
    member = "m:%012d" % number
    return {"HSET": (member, "value:%06d" % number), "ZADD": (number, member)}.get(add, (member,))


def batches(add, key, numbers):
    for first in range(0, len(numbers), BATCH):
        yield add, key, *(word for n in numbers[first:first + BATCH] for word in words_for(add, n))


def store(service, commands):
    with RespClient(service.redis, timeout=120) as client:
        commands = list(commands)
        for first in range(0, len(commands), 200):
            replies = client.pipeline(commands[first:first + 200])
            assert all(isinstance(reply, int) for reply in replies), replies[:3]


def rates(session, report):
    """pipelined commands on 500 collections of 500 members, against twemproxy + Redis"""
    size, member = 500, "m:__rand_int__"

    def measure(service, command):
        def run(words, seconds):
            return load.redis_benchmark(sandbox, service, words, 16, seconds, size)

        if not command.startswith("LPOP"):
            return run(command, session.seconds)
        with RespClient(service.redis) as client:
            keys = ["list:%012d" % n for n in range(size)]
            while min(client.pipeline(("LLEN", key) for key in keys)) < 3000 * session.seconds:
                client.pipeline(("RPUSH", key, *["element"] * 500) for key in keys)
            popped = run(command, session.seconds)
            assert min(client.pipeline(("LLEN", key) for key in keys)) > 0, "a list ran out"
        return popped

    with session.sandbox() as sandbox:
        contenders = services.ringcache(sandbox), services.twemproxy(sandbox)
        for service in contenders:
            for add in "HSET", "SADD", "ZADD":
                for n in range(size):
                    store(service, batches(add, f"{add}:%012d" % n, range(size)))
        for command in (
            f"HSET HSET:__rand_int__ {member} value", f"HGET HSET:__rand_int__ {member}",
            f"SADD SADD:__rand_int__ {member}", f"ZADD ZADD:__rand_int__ __rand_int__ {member}",
            "ZRANGE ZADD:__rand_int__ 0 9", "LPOP list:__rand_int__",
        ):
            compare(session, report, f"{command.split()[0]}, pipeline 16", contenders,
                    lambda service: measure(service, command),
                    {contenders[1].name: {"rate": {"at_least": 2.0}}}, charted=False)


def footprint(session, report):
    """resident memory for small and large collections, against Redis"""
    rng, keys = random.Random(1), range(100_000)
    shuffled = rng.sample(range(LARGE), LARGE)
    loads = {
        "100,000 hashes of 10 fields": [
            ("HSET", f"user:{n}", *(word for f in range(10) for word in (f"field{f}", f"value{n}")))
            for n in keys
        ],
        "100,000 sets of 10 texts": [
            ("SADD", f"tags:{n}", *(f"tag{t}" for t in rng.sample(range(1000), 10))) for n in keys
        ],
        **{f"{len(keys[:count]):,} sets of {size} integers below {bound:,}": [
            ("SADD", f"ids:{n}", *rng.sample(range(bound), size)) for n in keys[:count]
        ] for count, size, bound in ((100_000, 10, LARGE), (20_000, 100, 30_000))},
        **{f"a {name} of 1,000,000": list(batches(ADDS[name], "large", shuffled))
           for name in ("hash", "set", "sorted set")},
    }
    for title, commands in loads.items():
        with session.sandbox() as sandbox:
            redis, grown = services.redis(sandbox), []
            for service, pid in one_node(sandbox), (redis, redis.pids[0]):
                empty = resident_bytes(pid)
                store(service, commands)
                grown.append(steady_resident(pid) - empty)
            report.figure(f"{title}, ringcache", [grown[0] / 1e6], "MB")
            report.ratio(f"{title}, against Redis", grown[:1], grown[1:], at_most=1.0)


def live_a_life(service, add):
    """Yields the name of each stage as it ends."""
    cluster, key = service.cluster, "{large}"
    client = cluster.resp(timeout=120)
    store(service, batches(add, key, range(LARGE)))
    yield "filled"
    old, rng = cluster.primary_of(key)["id"], random.Random(1)
    cluster.drain(old)

    def write_until_moved(view):
        client.pipeline((add, key, *words_for(add, rng.randrange(2 * LARGE))) for _ in range(200))
        return view["settled"] and all(
            old not in (entry["primary"], *entry["followers"]) for entry in view["virtual_nodes"]
        )

    cluster.wait_for(write_until_moved, timeout=120, interval=0)
    yield "written while it moves"
    twin = key + "twin"
    for name, words in ("expired", ("PEXPIRE", twin, 1)), ("deleted", ("DEL", twin)):
        assert client.pipeline([("RENAME", key, twin), ("COPY", twin, key), words]) == ["OK", 1, 1]
        time.sleep(0.6)
        yield f"copied and {name}"
    assert client.call("EXPIRE", key, 600) == 1
    filler = iter(range(1 << 30))
    wait_until(lambda: client.pipeline(
        [("SET", f"{key}{next(filler)}", "v" * 100_000, "EX", 600) for _ in range(20)]
        + [("EXISTS", key)]
    )[-1] == 0, "its eviction", timeout=120, interval=0)
    time.sleep(0.6)
    yield "evicted"


def waits(session, report):
    """the longest wait for a small key through the life of a collection of 1,000,000 members"""
    for name, add in ADDS.items():
        with session.sandbox() as sandbox:
            service = services.ringcache(sandbox, copies=2, node_memory="192M", evict="expiring")
            with RespClient(service.redis) as client:
                client.pipeline(("SET", load.KEY % n, "x" * load.SIZE) for n in range(SMALL_KEYS))
            probe, ends = load.Probe(sandbox, service, SMALL_KEYS), [("", load.now())]
            ends += [(stage, load.now()) for stage in live_a_life(service, add)]
            requests = probe.stop()
        assert all(each.succeeded for each in requests)
        for (_, start), (stage, end) in zip(ends, ends[1:]):
            longest = max(each.seconds for each in requests if start <= each.sent < end)
            report.figure(f"Longest wait while a {name} is {stage}", [1000 * longest], "ms",
                          at_most=50)


def growth(session, report):
    """a node's processor time for a command on one of 1,000,000 members, against 100,000"""
    member = "m:__rand_int__"
    for add, command in (
        ("HSET", f"HSET large {member} value"), ("SADD", f"SISMEMBER large {member}"),
        ("ZADD", f"ZINCRBY large 1 {member}"), ("ZADD", f"ZRANK large {member}"),
        ("RPUSH", "LMOVE large large LEFT RIGHT"),
    ):
        with session.sandbox() as sandbox:
            sizes = {}
            for size in LARGE, LARGE // 10:
                service, node = one_node(sandbox)
                service.pids = [node]
                store(service, batches(add, "large", range(size)))
                sizes[size] = service
            large, small = session.alternate(sizes, lambda size: load.redis_benchmark(
                sandbox, sizes[size], command, 16, session.seconds, size
            ).cpu_us)
        report.ratio(f"{command.split()[0]} at ten times the members", large, small, at_most=2.0)
