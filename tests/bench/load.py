"""Ways to fill a service and to drive it. Each checks that it got the replies that it meant to."""

import collections
import csv
import json
import time
from pathlib import Path

from harness import RespClient, fetch, wait_until
from harness.connection import Connection
from session import tool

KEY = "key:%012d"  # 16 bytes, and what redis-benchmark makes of key:__rand_int__
KEYS = 100_000
SIZE = 100
CONNECTIONS = 50
BATCH_BYTES = 2_000_000
PROBE_RATE = 5000

Run = collections.namedtuple("Run", "rate p99_ms cpu_us node_cpu_us", defaults=[None])
Request = collections.namedtuple("Request", "sent seconds is_write succeeded")


def send_all(address, template, numbers, reply_to):
    """Pipelines `template % n` for each number. The reply must be reply_to(n)."""
    batch = max(BATCH_BYTES // len(template), 1)
    with Connection(address, timeout=60) as connection:
        for start in range(0, len(numbers), batch):
            part = numbers[start:start + batch]
            wanted = b"".join(map(reply_to, part))
            got = connection.exchange(b"".join([template % n for n in part]),
                                      lambda: connection.read_exactly(len(wanted)))
            assert got == wanted, f"{address} replied {set(got.splitlines()[:1000])}"


def fill(service, keys=KEYS, size=SIZE, ttl=3600, first=0):
    template = (f"*5\r\n$3\r\nSET\r\n$16\r\n{KEY}\r\n${size}\r\n{'x' * size}\r\n"
                f"$2\r\nEX\r\n${len(str(ttl))}\r\n{ttl}\r\n")
    send_all(service.redis, template.encode(), range(first, first + keys), lambda _: b"+OK\r\n")


def fill_sizes(service, sizes):
    with RespClient(service.redis) as client:
        for start in range(0, len(sizes), 200):
            commands = [("SET", KEY % (start + i), b"x" * size, "EX", 3600)
                        for i, size in enumerate(sizes[start:start + 200])]
            assert set(client.pipeline(commands)) == {"OK"}


def fill_memcached(address, keys, size=SIZE):
    template = f"set {KEY} 0 3600 {size}\r\n{'x' * size}\r\n"
    send_all(address, template.encode(), range(keys), lambda _: b"STORED\r\n")


def wrk(sandbox, service, method, seconds, keys=KEYS, size=SIZE):
    """A miss is a 404 from each of these services, which wrk counts as an error."""
    path, body_size = (service.get_path, 0) if method == "GET" else (service.put_path, size)
    cpu = service.cpu_seconds()
    output = sandbox.run([
        "wrk", "-t", 1, "-c", CONNECTIONS, "-d", seconds, "--timeout", 10,
        "-s", Path(__file__).with_name("wrk.lua"), service.url, "--", method, path, keys, body_size,
    ], timeout=seconds + 60).stdout
    cpu = service.cpu_seconds() - cpu
    done = json.loads(output.splitlines()[-1])
    assert done["requests"] and not done["errors"], f"{service.name} failed requests:\n{output}"
    assert method != "GET" or done["bytes"] > done["requests"] * size, "the replies are too short"
    assert fetch("GET", service.url + service.get_path % (keys - 1)).body == b"x" * size
    return Run(done["requests"] / done["micros"] * 1e6, done["p99"] / 1e3,
               cpu / done["requests"] * 1e6)


def _redis_benchmark(sandbox, service, command, pipeline, keys, requests):
    """It stops at an error reply, but takes a miss for a success: the servers' counts tell.
    `command` is one of its tests, or the words of any command."""
    host, port = service.redis.split(":")
    cpu, hits = service.cpu_seconds(), service.hits()
    output = sandbox.run([
        "redis-benchmark", "-h", host, "-p", port, "-c", CONNECTIONS, "-P", pipeline,
        *(["--tls", "--insecure"] if Connection.tls else []),
        "-n", requests, "-r", keys, "-d", SIZE, "--csv",
        *(command.split() if " " in command else ["-t", command]),
    ], timeout=600).stdout
    cpu = service.cpu_seconds() - cpu
    if command.split()[0] in ("GET", "HGET", "ZRANGE"):  # Leased reads are counted a little late.
        wait_until(lambda: service.hits() - hits >= requests,
                   lambda: f"{requests} hits at {service.name}, not {service.hits() - hits}")
    row = next(csv.DictReader(line for line in output.splitlines() if line.startswith('"')))
    return Run(float(row["rps"]), float(row["p99_latency_ms"]), cpu / requests * 1e6)


def redis_benchmark(sandbox, service, command, pipeline, seconds, keys=KEYS):
    """It runs for a count, not a time, so a short run first warms up and finds that count."""
    rate = _redis_benchmark(sandbox, service, command, pipeline, keys, 4000 * pipeline).rate
    return _redis_benchmark(sandbox, service, command, pipeline, keys, int(rate * seconds))


def drive(sandbox, service, seconds, pipeline, writes, skew=0.0, keys=KEYS,
          connections=CONNECTIONS):
    """With tools/drive.c, which checks every reply. `writes` is a percentage, and `skew` Zipf's
    exponent."""
    nodes = [node["pid"] for node in service.cluster.nodes()] if service.cluster else service.pids
    before = service.cpu_seconds(), service.cpu_seconds(nodes)
    done = json.loads(sandbox.run([
        tool("drive"), service.redis.split(":")[1], connections, pipeline, seconds, keys,
        round(skew * 100), writes,
    ], timeout=seconds + 60).stdout)
    after = service.cpu_seconds(), service.cpu_seconds(nodes)
    return Run(done["requests"] / done["micros"] * 1e6, done["p99"] / 1e3,
               *((end - start) / done["requests"] * 1e6 for start, end in zip(before, after)))


def now():
    """The probe's clock."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class Probe:
    """A steady, moderate load of reads, and of as many writes, in the background."""

    def __init__(self, sandbox, service, keys, writes=True):
        port = service.redis.split(":")[1]
        self._process = sandbox.start([tool("probe"), port, keys, PROBE_RATE, int(writes)])

    def stop(self):
        """Returns every Request that it made."""
        assert self._process.stop() == 0, self._process.log()
        return [Request(sent / 1e6, waited / 1e6, is_write, succeeded)
                for sent, waited, is_write, succeeded in json.loads(self._process.output())]
