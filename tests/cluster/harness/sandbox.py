"""The owner of everything that a test starts."""

import contextlib
import os
import re
import secrets
import signal
import subprocess

from . import build, processes
from .cluster import Cluster
from .etcd import Etcd
from .resp_client import RespClient
from .ports import Ports
from .waiting import wait_until

CRASH_SIGNALS = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)
# A master's child is not ours to wait for, so its crash shows only in the log that they share.
CRASH_IN_LOG = re.compile(
    r"Sanitizer|runtime error:|Assertion .* failed|Segmentation fault|"
    + "|".join(rf"{crash.name}|signal[ =\":]+{crash.value}\b" for crash in CRASH_SIGNALS)
)
LOGS_SHOWN, LOG_TAIL_LINES = 16, 120


def command_line(flags):
    """{"max_items": 5, "standby": True, "etcd": None} is --max-items 5 --standby."""
    words = []
    for name, value in flags.items():
        if value is not None and value is not False:
            words.append("--" + name.replace("_", "-"))
            words.extend([] if value is True else [str(value)])
    return words


class Sandbox:
    """On leaving it, no process is left, and a crash or a sanitizer's report fails the test."""

    open = []

    def __init__(self, directory):
        self.directory = directory
        self._logs = directory / "logs"
        self._logs.mkdir()
        self._ports = Ports()
        self._started = []
        self._resources = contextlib.ExitStack()
        self._mark = secrets.token_hex(8)
        self.environment = {
            **{key: value for key, value in os.environ.items() if not key.startswith("RINGCACHE_")},
            "TEST_SANDBOX": self._mark,
            "XDG_STATE_HOME": str(directory / "state-home"),
            "ASAN_OPTIONS": f"log_path={self._logs}/sanitizer:quarantine_size_mb=32",
            "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1",
        }

    def __enter__(self):
        processes.adopt_orphans()
        Sandbox.open.append(self)
        return self

    def __exit__(self, *_):
        try:
            problems = self._end_processes() + self._find_crashes()
        finally:
            Sandbox.open.remove(self)
            self._resources.close()
            self._ports.release()
        if problems:
            tails = [f"--- {title}\n{text}" for title, text in self.log_tails()]
            raise AssertionError("\n".join(problems + tails))

    def cluster(self, masters=1, secure=False, wait=True, **flags):
        """Starts masters with these flags, and waits until the cluster serves. `secure` makes a
        secret and a token, which the cluster's clients then send. Several masters need `etcd`."""
        cluster = Cluster(self, secure, flags)
        for _ in range(masters):
            cluster.start_master()
        if wait:
            cluster.wait_serving()
        return cluster

    def etcd(self, members=1):
        """A running etcd cluster. Pass its `.urls` as a master's `etcd` flag."""
        return Etcd(self, members)

    def redis(self, *flags):
        """Debian's redis-server, to compare with. Returns its address."""
        port = self.port()
        self.start(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", *flags],
                   cwd=self.directory)
        wait_until(lambda: self.own(RespClient(f"127.0.0.1:{port}")), "redis-server")
        return f"127.0.0.1:{port}"

    def start(self, argv, name=None, env=None, **popen_options):
        """Starts any command in the background. `env` adds to the environment."""
        stem = self._logs / f"{len(self._started)}-{name or os.path.basename(argv[0])}"
        process = processes.Process(
            argv, stem, env={**self.environment, **(env or {})}, **popen_options
        )
        self._started.append(process)
        return process

    def start_program(self, program, /, *words, wrapper=(), env=None, programs=None, **flags):
        """Starts "master", "balancer" or "childnode" with exactly these words and flags.
        `wrapper` is a command that execs it, such as ["prlimit", "--nofile=64"].
        `programs` is another build's folder, such as build.release()."""
        argv = [*wrapper, build.program(program, programs), *words, *command_line(flags)]
        return self.start(argv, program, env)

    def run(self, argv, env=None, check=True, timeout=100, **run_options):
        """Runs a command to its end, like subprocess.run() with its output captured as text."""
        run_options.setdefault("text", True)
        done = subprocess.run(
            [str(word) for word in argv], env={**self.environment, **(env or {})},
            capture_output=True, timeout=timeout, **run_options,
        )
        assert not check or done.returncode == 0, f"{argv}:\n{done.stdout}\n{done.stderr}"
        return done

    def port(self, count=1):
        """The first of `count` consecutive ports that no other test will take."""
        return self._ports.reserve(count)

    def file(self, name, content):
        path = self.directory / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        path.chmod(0o600)
        return path

    def own(self, resource):
        """Returns `resource`, and calls its close() once the processes have ended."""
        self._resources.callback(resource.close)
        return resource

    def pids(self, program=None):
        """The live processes started from here, by whomever; or only those of one program."""
        return [
            pid for pid in processes.descendants()
            if f"TEST_SANDBOX={self._mark}" in processes.read_strings(pid, "environ")
            and (program is None or _program_of(pid) == f"ringcache-{program}")
        ]

    def log_tails(self):
        tails = []
        for path in sorted(self._logs.iterdir(), key=os.path.getmtime)[-LOGS_SHOWN:]:
            lines = path.read_text(errors="replace").splitlines()
            if lines:
                tails.append((str(path), "\n".join(lines[-LOG_TAIL_LINES:])))
        return tails

    def _end_processes(self):
        """Our programs get SIGINT, so that a leak check runs. Masters go first: they respawn."""
        problems = []
        everyone = self.pids()
        for pid in everyone:
            processes.resume(pid)
        for programs in (["master"], ["balancer", "childnode"]):
            pids = [pid for program in programs for pid in self.pids(program)]
            for pid in pids:
                processes.send_signal(pid, signal.SIGINT)
            try:
                wait_until(lambda: not any(map(processes.is_running, pids)), interval=0.005)
            except AssertionError:
                problems.append(f"SIGINT did not stop every {' and '.join(programs)} of {pids}")
        for process in self._started:  # Redis overwrites its environment, and with it our mark.
            process.kill()
        while remaining := self.pids():
            processes.kill(*remaining)
        for orphan in set(everyone) - {process.pid for process in self._started}:
            with contextlib.suppress(ChildProcessError):
                _, status = os.waitpid(orphan, os.WNOHANG)
                if os.WIFSIGNALED(status) and os.WTERMSIG(status) in CRASH_SIGNALS:
                    problems.append(f"process {orphan} crashed with signal {os.WTERMSIG(status)}")
        return problems

    def _find_crashes(self):
        problems = [
            f"{process.name} crashed with signal {-process.status}"
            for process in self._started if -(process.status or 0) in CRASH_SIGNALS
        ]
        for path in self._logs.iterdir():
            lines = path.read_text(errors="replace").splitlines()
            problems += [f"{path.name}: {line}" for line in lines if CRASH_IN_LOG.search(line)][:3]
        return problems


def _program_of(pid):
    return os.path.basename((processes.read_strings(pid, "cmdline") or [""])[0])
