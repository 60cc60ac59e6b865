"""Random faults and changes of shape under checked clients. tests/soak.sh runs it for longer.

A seed fixes the choices, but not the timing. No fault strikes before the last one's repair, so
every write is within what two copies guarantee. A move, though, may well be under way, and a
node may die just after a pause that must cost no copy on another node. No client may get an error:
only the death of its balancer can leave it without a reply."""

import os
import random
import time

import pytest

from checkers import (
    CUT_OFF, CasCounter, Clock, Counter, HotRegisters, IdempotentCounter, LargeCollections, Limiter,
    Lock, Pipelines, PushedList, Registers, SharedQueue, Transfers, Workload, assert_holds, load,
    make_items, wait_tidy,
)
from harness import kill, paused, wait_until

SECONDS = int(os.environ.get("FAULT_RUN_SECONDS", 12))
SEED = int(os.environ.get("FAULT_RUN_SEED", random.randrange(1 << 30)))
COPIES, FEWEST_NODES, MOST_NODES = 2, 3, 6
FAILURE_TIMEOUT = 1


class Nemesis:
    def __init__(self, cluster, workload):
        self.cluster = cluster
        self.workload = workload
        self.random = random.Random(SEED)
        self._deck = []

    def strike(self):
        """Faults are dealt from a deck, so that even a short run has most kinds."""
        if not self._deck:
            self._deck = [
                self.kill_node, self.kill_node, self.stall_node, self.stall_node_briefly,
                self.kill_balancer, self.kill_master, self.spare_everyone,
                self.kill_node_after_brief_pause, self.kill_node_after_pause_of_everything,
                self.kill_node_after_its_pause, self.kill_node_after_its_pause_with_master,
            ]
            self.random.shuffle(self._deck)
        fault = self._deck.pop()
        change = self.random.choice([self.resize, self.resize, self.split, self.spare_everyone])
        print(f"{time.monotonic():.3f} {change.__name__}, {fault.__name__}", flush=True)
        change()
        time.sleep(self.random.uniform(0, 0.1))
        fault()
        self.cluster.wait_settled(self.is_whole)
        self.workload.advance(10)

    def is_whole(self, view):
        living = set(self.cluster.sandbox.pids())
        nodes = {n["id"] for n in view["nodes"] if n["state"] != "dead" and n["pid"] in living}
        return sum(balancer["pid"] in living for balancer in view["balancers"]) == 2 and all(
            len(nodes & {entry["primary"], *entry["followers"]}) == COPIES
            for entry in view["virtual_nodes"]
        )

    def pick_node(self):
        return self.random.choice([n for n in self.cluster.nodes() if n["state"] != "dead"])

    def resize(self):
        active = self.cluster.nodes("active")
        if len(active) > self.random.randrange(FEWEST_NODES, MOST_NODES):
            self.cluster.drain(self.random.choice(active)["id"])
        else:
            # Refused while spawning backs off, after several young nodes were killed in a row.
            self.cluster.admin("POST", "/v1/nodes").expect(202, 409)

    def split(self):
        position = self.random.choice(self.cluster.view()["virtual_nodes"])["position"]
        self.cluster.admin("POST", f"/v1/virtual-nodes/{position}/split").expect(202, 404, 409)

    def kill_node(self):
        kill(self.pick_node()["pid"])

    def stall_node(self):
        victim = self.pick_node()
        with paused(victim["pid"]):
            wait_until(
                lambda: (self.cluster.node(victim["id"]) or {"state": "dead"})["state"] == "dead",
                "the stalled node to count as dead",
            )
            time.sleep(self.random.uniform(0, 0.5))

    def stall_node_briefly(self):
        with paused(self.pick_node()["pid"]):
            time.sleep(self.random.uniform(0.1, 1))

    def kill_node_after_brief_pause(self):
        """Of any processes. Short enough that a late wake-up does not make it a long one."""
        everyone = self.cluster.sandbox.pids()
        some = self.random.sample(everyone, self.random.randint(1, len(everyone)))
        self.kill_after_pause(self.pick_node(), some, self.random.uniform(0.1, 0.8))

    def kill_node_after_pause_of_everything(self):
        victim = self.pick_node()
        with paused(self.cluster.master.pid):  # first, so that it spawns nothing that is missed
            everyone = self.cluster.sandbox.pids()
            self.kill_after_pause(victim, everyone, self.any_length())

    def kill_node_after_its_pause(self):
        victim = self.pick_node()
        self.kill_after_pause(victim, [victim["pid"]], self.any_length())

    def kill_node_after_its_pause_with_master(self):
        victim = self.pick_node()
        self.kill_after_pause(victim, [victim["pid"], self.cluster.master.pid], self.any_length())

    def any_length(self):
        return self.random.uniform(0.5, 2.5)

    def kill_after_pause(self, victim, pids, timeouts):
        """The death comes at once, or when the cluster has had a moment to misjudge the pause."""
        with paused(*pids):
            time.sleep(timeouts * FAILURE_TIMEOUT)
        time.sleep(self.random.uniform(0, self.random.choice([0, 0.05, 0.5])))
        kill(victim["pid"])

    def kill_balancer(self):
        kill(self.random.choice(self.cluster.balancers())["pid"])

    def kill_master(self):
        self.cluster.restart_master()

    def spare_everyone(self):
        pass


@pytest.mark.time_limit(2 * SECONDS + 120)
def test_guarantees_hold_under_random_faults(sandbox):
    print(f"seed {SEED}")
    cluster = sandbox.cluster(
        nodes=FEWEST_NODES, copies=COPIES, failure_timeout=FAILURE_TIMEOUT, migration_rate="4M",
        balancer_port=sandbox.port(2), redis_port=sandbox.port(2),
    )
    items = make_items(2000, 200)
    load(cluster, items)
    groups = (Registers(), CasCounter("cas"), Counter("incr"), PushedList("list"), Clock("clock"),
              Pipelines(), SharedQueue("queue"), IdempotentCounter("idempotent"),
              LargeCollections(), Lock("lock"), Limiter("limiter"), Transfers("bank"),
              HotRegisters())
    with Workload(cluster, *groups, tolerate=[CUT_OFF], seed=SEED, pause=0.005) as workload:
        nemesis, deadline = Nemesis(cluster, workload), time.monotonic() + SECONDS
        while time.monotonic() < deadline:
            nemesis.strike()
    assert not cluster.events("data_lost")
    assert_holds(cluster, items)
    wait_tidy(cluster, COPIES)
    cluster.wait_settled(lambda view: set(sandbox.pids("childnode")) == {
        node["pid"] for node in view["nodes"] if node["state"] != "dead"
    })
