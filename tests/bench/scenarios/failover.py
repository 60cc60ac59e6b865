"""How long a failed primary's keys cannot be written."""

import signal
import time

import load
import services
from harness import processes

FAILURE_TIMEOUT = 2


def fail_a_primary(session, signal_number):
    """Returns the seconds until a write succeeds, and how many reads failed or missed."""
    with session.sandbox() as sandbox:
        ours = services.ringcache(sandbox, nodes=3, copies=2, max_nodes=4,
                                  failure_timeout=FAILURE_TIMEOUT)
        load.fill(ours)
        client, victim = ours.cluster.resp(), ours.cluster.primary_of("witness")["pid"]
        probe = load.Probe(sandbox, ours, load.KEYS)
        time.sleep(1)
        assert client.call("SET", "witness", "before") == "OK"

        failed = load.now()
        processes.send_signal(victim, signal_number)
        # Until the signal has landed, the victim itself could still answer.
        while processes.is_running(victim) and not processes.is_paused(victim):
            time.sleep(0.001)
        while client.call("APPEND", "witness", ".") not in range(len("before."), 10_000):
            assert load.now() - failed < 30, "the key never became writable with its value intact"
        seconds = load.now() - failed
        requests = probe.stop()
    return seconds, sum(not request.is_write and not request.succeeded for request in requests)


def recovery(session, report):
    """the time until keys are writable after kill -9 or SIGSTOP of their primary, under load"""
    faults = {"kill -9": (signal.SIGKILL, 0.5), "SIGSTOP": (signal.SIGSTOP, FAILURE_TIMEOUT + 1)}
    results = session.alternate(faults.values(), lambda fault: fail_a_primary(session, fault[0]))
    for (name, (_, most)), runs in zip(faults.items(), results):
        seconds, failed_reads = zip(*runs)
        report.figure(f"Writable again after {name}", seconds, "s", at_most=most)
        report.figure(f"Reads that failed after {name}", [sum(failed_reads)], at_most=0)
