"""One process that a test started, and what can be done to any process by its pid."""

import contextlib
import ctypes
import os
import signal
import subprocess
import threading
from pathlib import Path

from .waiting import wait_until

PR_SET_CHILD_SUBREAPER = 36


class Process:
    """Its standard output and error go to files, which its own children share."""

    url = None  # where it serves HTTP, if known

    def __init__(self, argv, stem, **popen_options):
        self.name = stem.name
        self.argv = [str(word) for word in argv]
        self._output, self._log = Path(f"{stem}.out"), Path(f"{stem}.log")
        popen_options.setdefault("stdin", subprocess.DEVNULL)
        with self._output.open("ab") as output, self._log.open("ab") as log:
            self._popen = subprocess.Popen(
                self.argv, stdout=output, stderr=log, start_new_session=True, **popen_options,
            )
        self.pid, self.stdin = self._popen.pid, self._popen.stdin

    def output(self):
        """Its standard output so far."""
        return self._output.read_text(errors="replace")

    def log(self):
        """Its standard error so far."""
        return self._log.read_text(errors="replace")

    @property
    def status(self):
        """None while it runs; then its exit status, or minus the signal that ended it."""
        return self._popen.poll()

    def send_signal(self, number):
        self._popen.send_signal(number)

    def wait(self, timeout=30):
        return self._popen.wait(timeout)

    def stop(self, number=signal.SIGINT):
        """Returns its exit status."""
        self.send_signal(number)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)


def _stat(pid):
    """The fields of /proc/PID/stat from the state on; a zombie's if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ["Z", "0"]


def is_running(pid):
    """True for a paused process too."""
    return _stat(pid)[0] not in "ZX"


def is_paused(pid):
    return _stat(pid)[0] == "T"


def send_signal(pid, number):
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def kill(*pids):
    """kill -9. Returns when they are all dead."""
    for pid in pids:
        send_signal(pid, signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, pids)), f"{pids} to die", interval=0.001)


def pause(pid):
    send_signal(pid, signal.SIGSTOP)
    wait_until(lambda: is_paused(pid) or not is_running(pid), f"{pid} to pause", interval=0.001)


def resume(pid):
    send_signal(pid, signal.SIGCONT)


@contextlib.contextmanager
def paused(*pids):
    try:
        for pid in pids:
            pause(pid)
        yield
    finally:
        for pid in pids:
            resume(pid)


@contextlib.contextmanager
def throttled(*pids, running=0.002, stopped=0.04):
    """Limits their processor time as cpulimit does, which needs no privilege."""
    ending = threading.Event()

    def limit():
        while not ending.wait(running):
            for pid in pids:
                send_signal(pid, signal.SIGSTOP)
            ending.wait(stopped)
            for pid in pids:
                send_signal(pid, signal.SIGCONT)

    thread = threading.Thread(target=limit)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()


def resident_bytes(pid, peak=False):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:" if peak else "VmRSS:")[1].split()[0]) * 1024


def cpu_seconds(pid):
    user, system = _stat(pid)[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def read_strings(pid, name):
    """The words of /proc/PID/cmdline or /proc/PID/environ; none if the process has gone."""
    try:
        return os.fsdecode(Path(f"/proc/{pid}/{name}").read_bytes()).split("\0")[:-1]
    except OSError:
        return []


def adopt_orphans():
    """From now on, the children of a killed master become this process's, rather than init's."""
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def descendants():
    """The pids of everything below this process, zombies included."""
    children = {}
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        children.setdefault(int(_stat(pid)[1]), []).append(pid)
    found = list(children.get(os.getpid(), []))
    for pid in found:
        found.extend(children.get(pid, []))
    return found
