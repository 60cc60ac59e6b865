"""--save-file."""

import load
import services
from harness import resident_bytes

ITEMS = 1_000_000


def save_and_load(session, report):
    """saving 1,000,000 items at a stop, and loading them into one and into two copies"""
    saves, loads, peaks = [], {1: [], 2: []}, []
    with session.sandbox() as sandbox:
        ours = services.ringcache(sandbox, save_file=sandbox.directory / "cache.dump")
        load.fill(ours, ITEMS)
        cluster = ours.cluster
        for copies in [1, 2] * session.rounds:
            began = load.now()
            assert cluster.master.stop() == 0
            saves.append(ITEMS / (load.now() - began))
            began = load.now()
            cluster.restart_master(copies=copies, hash_seed=len(saves))
            cluster.wait_serving()
            loads[copies].append(ITEMS / (load.now() - began))
            assert cluster.resp().call("DBSIZE") == ITEMS
            peaks.append(resident_bytes(cluster.master.pid, peak=True) / 1e6)
    report.figure("A stop that saves", saves, "items a second", at_least=500_000)
    for copies, rates in loads.items():
        report.figure(f"A start that loads, with --copies {copies}", rates, "items a second",
                      at_least=500_000)
    report.figure("The master's peak memory in a load", peaks, "MB")
