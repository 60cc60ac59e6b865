"""Whether cost stays in proportion as the data grows."""

import json

import load
import services
from scenarios.throughput import compare
from session import tool

FEW, MANY = 1_000_000, 10_000_000


def items(session, report):
    """10,000,000 items against 1,000,000, and the longest stall on the way there"""
    with session.sandbox() as sandbox:
        runs = [json.loads(sandbox.run([tool("grow"), MANY]).stdout) for _ in range(session.rounds)]
        report.figure("Longest 100 writes while a store grows to 10,000,000 items",
                      [run["longest_ms"] for run in runs], "ms", at_most=10)
        report.figure("Longest stall of this machine in touching as much fresh memory",
                      [run["machine_ms"] for run in runs], "ms")
        report.figure("A write to that store, with no network", [r["write_ns"] for r in runs], "ns")
        report.figure("A read of it", [run["read_ns"] for run in runs], "ns")

        keys, contenders = {}, []
        for count in MANY, FEW:
            ours = services.ringcache(sandbox, f"ringcache, {count // FEW}M keys", node_memory="2G")
            load.fill(ours, count)
            keys[ours.name] = count
            contenders.append(ours)
        compare(
            session, report, "RESP GET, pipeline 16, by size", contenders,
            lambda to: load.redis_benchmark(sandbox, to, "GET", 16, session.seconds, keys[to.name]),
            {contenders[1].name: {"rate": {"at_least": 0.7}}},
        )


def lists(session, report):
    """1,000,000 RPUSH commands on one list against 100,000, with two copies"""
    with session.sandbox() as sandbox:
        ours = services.ringcache(sandbox, copies=2)
        client = ours.cluster.resp()

        def time_pushes(count):
            began, cpu = load.now(), ours.cpu_seconds()
            load.send_all(ours.redis, b"*3\r\n$5\r\nRPUSH\r\n$4\r\nlist\r\n$8\r\n%08d\r\n",
                          range(1, count + 1), b":%d\r\n".__mod__)
            cost = load.now() - began, ours.cpu_seconds() - cpu
            assert client.call("DEL", "list") == 1
            return cost

        results = session.alternate([1_000_000, 100_000], time_pushes)
        (long, long_cpu), (short, short_cpu) = (zip(*runs) for runs in results)
        report.figure("1,000,000 pushes", long, "s")
        report.ratio("1,000,000 pushes against 100,000", long, short, at_most=13)
        report.ratio("The same in server CPU", long_cpu, short_cpu)
