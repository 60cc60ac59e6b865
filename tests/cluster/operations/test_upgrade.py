"""The upgrade of docs/deployment.md: every process is replaced, one at a time, under load."""

import signal

import pytest

from checkers import CUT_OFF, REFUSED, Registers, Workload, assert_holds, load, make_items
from harness import is_running, processes

pytestmark = pytest.mark.unsanitized


def pids(members):
    return {member["pid"] for member in members}


def test_replacing_every_process_loses_nothing(sandbox):
    cluster = sandbox.cluster(keep_children=True)
    by_hand = cluster.start_node()
    items = make_items(500)
    load(cluster, items)
    old = cluster.wait_settled()

    with Workload(cluster, Registers()):
        assert cluster.master.stop(signal.SIGTERM) == 0
        cluster.restart_master()
        cluster.wait_settled()
        assert by_hand.stop(signal.SIGTERM) == 0
        cluster.start_node()
        for node in (node for node in old["nodes"] if node["spawned"]):
            cluster.wait_settled()
            cluster.add_node()
            cluster.wait_settled()
            cluster.drain(node["id"])
        cluster.wait_settled()

    with Workload(cluster, Registers(["x", "y", "z"]), tolerate=[CUT_OFF, REFUSED]):
        for pid in pids(old["balancers"]):
            processes.send_signal(pid, signal.SIGTERM)
            new = cluster.wait_settled(lambda view: len(pids(view["balancers"]) - {pid}) == 2)

    assert {b["url"] for b in new["balancers"]} == {b["url"] for b in old["balancers"]}
    assert not any(map(is_running, pids(old["nodes"])))
    assert not pids(old["balancers"]) & pids(new["balancers"]) and len(new["nodes"]) == 3
    assert_holds(cluster, items)
    assert not cluster.events("failover")
