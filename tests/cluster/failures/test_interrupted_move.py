"""The source, the target or the master is killed at each step of a move."""

import threading

import pytest

from checkers import Pipelines, Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import Proxy, kill

PHASES = ["first_copy", "second_copy", "handover", "cleanup"]


class Gate:
    """Stands between the nodes and the master. A move advances only on their heartbeats, so
    looking at the phase before each heartbeat passes catches even the shortest one."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._lock = threading.Lock()
        self._phase = None
        self._caught, self._released = threading.Event(), threading.Event()
        self.move = None
        port = int(cluster.master.url.rpartition(":")[2])
        self.url = Proxy(cluster.sandbox, port, self._admit).url

    def catch(self, phase, start):
        """Calls start(), and returns its move, held at that phase until release()."""
        self._phase = phase
        start()
        assert self._caught.wait(20), f"no move reached {phase}"
        return self.move

    def release(self):
        self._phase = None
        self._released.set()

    def _admit(self, piece):
        # The second copy lies between two reports that race: the target's, that it is complete,
        # and the source's, that the target has caught up. Make the source's lose.
        while self._look() and self._phase == "second_copy" and b'"confirmed":true' in piece:
            self._caught.wait(0.005)
        return True

    def _look(self):
        """Blocks while a move is held. Returns whether one is still to be caught."""
        with self._lock:
            if not self._phase or self._caught.is_set():
                return False
            moves = self._cluster.view()["moves"]
            self.move = next((move for move in moves if move["phase"] == self._phase), None)
            if self.move:
                self._caught.set()
                self._released.wait(20)
            return not self.move


def gated_cluster(sandbox, copies):
    """As many nodes as copies, and a stand-by node for a split to go to."""
    cluster = sandbox.cluster(
        nodes=copies, copies=copies, spawn="none", failure_timeout="1s", wait=False
    )
    gate = Gate(cluster)
    nodes = [cluster.start_node(master=gate.url, standby=i == copies) for i in range(copies + 1)]
    cluster.wait_serving()
    items = make_items(400)
    load(cluster, items)
    return cluster, gate, {node.id: node for node in nodes}, items


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("victim", ["from", "to"], ids=["source", "target"])
def test_node_killed_at_each_step(sandbox, victim, phase):
    cluster, gate, nodes, items = gated_cluster(sandbox, copies=2)
    with Workload(cluster, Registers(), Pipelines()):
        dead = gate.catch(phase, cluster.split)[victim]
        nodes[dead].kill()
        gate.release()
        cluster.wait_settled(lambda view: all(
            node["state"] == "dead" for node in view["nodes"] if node["id"] == dead
        ))
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)


@pytest.mark.parametrize("phase", PHASES[:3])
def test_target_of_a_sole_copy_killed_before_it_takes_over(sandbox, phase):
    cluster, gate, nodes, items = gated_cluster(sandbox, copies=1)
    with Workload(cluster, Registers()):
        move = gate.catch(phase, cluster.split)
        nodes[move["to"]].kill()
        gate.release()
        cluster.wait_settled(lambda view: all(
            entry["primary"] == move["from"] for entry in view["virtual_nodes"]
        ))
    wait_tidy(cluster, copies=1)
    assert_holds(cluster, items)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("copies", [1, 2])
def test_master_killed_at_each_step(sandbox, copies, phase):
    cluster, gate, nodes, items = gated_cluster(sandbox, copies)
    with Workload(cluster, Registers()) as workload:
        gate.catch(phase, cluster.split)
        cluster.master.kill()
        gate.release()
        workload.advance(100)
        cluster.restart_master()
        cluster.wait_settled()
    view = wait_tidy(cluster, copies)
    assert {node["id"]: node["pid"] for node in view["nodes"]} == {
        node.id: node.pid for node in nodes.values()
    }
    assert_holds(cluster, items)


@pytest.mark.parametrize("victim", ["from", "to", "master"])
def test_interrupted_move_to_a_spawned_node_leaves_no_stray_process(sandbox, victim):
    cluster = sandbox.cluster(migration_rate="200k")
    items = make_items(400, 1000)
    load(cluster, items)
    cluster.split()
    move = cluster.wait_for(lambda view: view["moves"], "a move")["moves"][0]
    if victim == "master":
        cluster.restart_master()
    else:
        kill(cluster.node(move[victim])["pid"])

    cluster.wait_settled(lambda view: set(sandbox.pids("childnode")) == {
        node["pid"] for node in view["nodes"] if node["state"] != "dead"
    })
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)
    assert cluster.master.stop() == 0
    assert sandbox.pids() == []
