"""Holds a cluster to its guarantees, while a test does something to it.

    with Workload(cluster, Registers()):   # clients run in threads; leaving checks what they saw
        cluster.split()
        cluster.wait_settled()

linearizability.py  decides whether one key's history has a legal order
workload.py         runs groups of clients against every balancer, and sorts out their failures
registers.py        the clients that set, delete, compare-and-set and read
counters.py         the clients that would notice a write applied twice, or not at all
pipelines.py        the clients that check each reply of long pipelines of such writes
large_collections.py  the client that checks each reply on large hashes, sets and lists
atomic_steps.py     the clients of a lock, a rate limiter, and transfers by script and by WATCH
contents.py         bulk loads, and checks of what a cluster at rest holds
"""

from .atomic_steps import Limiter, Lock, Transfers
from .contents import assert_holds, load, make_items, wait_tidy
from .counters import CasCounter, Clock, Counter, PushedList
from .large_collections import LargeCollections
from .pipelines import IdempotentCounter, Pipelines, SharedQueue
from .registers import HotRegisters, Registers
from .workload import CUT_OFF, REFUSED, UNKNOWN, Workload

__all__ = [
    "CUT_OFF", "REFUSED", "UNKNOWN", "CasCounter", "Clock", "Counter", "HotRegisters",
    "IdempotentCounter", "LargeCollections", "Limiter", "Lock", "Pipelines", "PushedList",
    "Registers", "SharedQueue", "Transfers", "Workload", "assert_holds", "load", "make_items",
    "wait_tidy",
]
