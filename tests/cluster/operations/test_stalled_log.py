"""Standard output and error are a pipe that nobody reads."""

import contextlib
import os
import re
import signal
from pathlib import Path

import pytest

from harness import fetch, kill, wait_until

# Each gives a warning, and together they give more than a process keeps.
NOISE = {f"RINGCACHE_NOISE_{number}": "1" for number in range(3000)}


class FullPipe:
    """`wrapper` sends a program's output and error into it."""

    def __init__(self, sandbox):
        path = sandbox.directory / "pipe"
        os.mkfifo(path)
        self._fd, self._text = os.open(path, os.O_RDWR | os.O_NONBLOCK), b""
        self.wrapper = ["sh", "-c", 'exec "$@" >"$0" 2>&1', path]
        with contextlib.suppress(BlockingIOError):
            while True:
                os.write(self._fd, b"\n" * 4096)

    def read(self):
        """Everything so far."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self._text += os.read(self._fd, 1 << 16)
        return self._text.decode().lstrip()

    def close(self):
        os.close(self._fd)


@pytest.fixture
def pipe(sandbox):
    return sandbox.own(FullPipe(sandbox))


def start(sandbox, pipe, program, **flags):
    listen = f"127.0.0.1:{sandbox.port()}"
    process = sandbox.start_program(program, wrapper=pipe.wrapper, listen=listen, **flags)
    process.url = f"http://{listen}"
    wait_until(lambda: fetch("GET", process.url + "/health", timeout=1).status == 200, timeout=10)
    return process


def test_cluster_starts_fails_over_and_stops(sandbox, pipe):
    cluster = sandbox.cluster(wrapper=pipe.wrapper, balancers=1)
    cluster.http().put("colour", b"red").expect(201)
    kill(cluster.primary_of("colour")["pid"])
    assert cluster.http().get("colour").body == b"red"
    flags = re.search(r"flags:\s+(\d+)", Path(f"/proc/{cluster.master.pid}/fdinfo/2").read_text())
    assert not int(flags[1], 8) & os.O_NONBLOCK
    assert cluster.master.stop(signal.SIGTERM) == 0
    assert sandbox.pids() == []


@pytest.mark.parametrize("program", ["master", "balancer", "childnode"])
def test_dropped_lines_are_counted_and_reported_once_it_flows(sandbox, pipe, program):
    flags = {"master": f"http://127.0.0.1:{sandbox.port()}"}
    if program == "master":
        flags = {"spawn": "none", "balancers": 0}
    process = start(sandbox, pipe, program, env=NOISE, **flags)
    reported = int(wait_until(lambda: re.search(r"dropped (\d+) log lines", pipe.read()))[1])
    metrics = fetch("GET", process.url + "/metrics").text
    assert f"\nringcache_log_dropped_lines_total {reported}\n" in metrics
    kept = len(re.findall(r"^\S+ warn .* RINGCACHE_NOISE_\d+ .*\)$", pipe.read(), re.M))
    assert 0 <= kept + reported - len(NOISE) < 10


def test_lines_that_wait_are_written_before_the_exit(sandbox, pipe):
    balancer = start(sandbox, pipe, "balancer", master=f"http://127.0.0.1:{sandbox.port()}")
    balancer.send_signal(signal.SIGTERM)

    def has_stopped_listening():
        try:
            return not fetch("GET", balancer.url + "/health")
        except ConnectionError:
            return True

    wait_until(has_stopped_listening)
    wait_until(lambda: "stopping" in pipe.read(), "the last line")
    assert balancer.wait() == 0
