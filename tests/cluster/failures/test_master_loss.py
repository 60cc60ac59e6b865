"""The master is off the data path: clients do not notice that it dies, stalls or is replaced."""

import time

import pytest

from checkers import Counter, Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import fetch, pause, resume, wait_until

FAILURE_TIMEOUT = 1


def processes_of(view):
    return {member["id"]: member["pid"] for member in view["nodes"] + view["balancers"]}


def outlast_leases(workload, seconds=2.5 * FAILURE_TIMEOUT):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        workload.advance()


@pytest.mark.parametrize("copies", [1, 2])
def test_clients_go_on_without_a_master_and_its_restart_adopts_the_children(sandbox, copies):
    cluster = sandbox.cluster(copies=copies, max_items=100, failure_timeout=FAILURE_TIMEOUT)
    before = processes_of(cluster.view())
    with Workload(cluster, Registers(), Counter("incr")) as workload:
        cluster.master.kill()
        outlast_leases(workload)
        cluster.restart_master()
        assert processes_of(cluster.wait_settled()) == before

        items = make_items(240)
        load(cluster, items)
        after = processes_of(cluster.wait_settled(lambda view: len(view["nodes"]) > 2))
    assert before.items() < after.items()
    assert_holds(cluster, items)


def test_retiring_adopted_nodes_does_not_count_as_a_crash_loop(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1)
    for _ in range(6):
        cluster.add_node()
    extra = cluster.wait_settled()["nodes"][1:]
    cluster.restart_master()
    cluster.wait_settled()
    for node in extra:
        cluster.drain(node["id"])
    cluster.wait_settled(lambda view: len(sandbox.pids("childnode")) == 1)
    cluster.add_node()
    assert len(cluster.wait_settled()["nodes"]) == 2


def test_master_that_wakes_from_a_long_pause_declares_nobody_dead(sandbox):
    cluster = sandbox.cluster(failure_timeout=FAILURE_TIMEOUT, lost_after="1s")
    before = processes_of(cluster.view())
    with Workload(cluster, Registers()) as workload:
        pause(cluster.master.pid)
        outlast_leases(workload)
        resume(cluster.master.pid)
    assert processes_of(wait_tidy(cluster, copies=2)) == before
    assert not cluster.events("node_failed")


@pytest.mark.parametrize("fault", ["killed", "paused"])
def test_another_master_finishes_the_split_of_a_leader(sandbox, fault):
    cluster = sandbox.cluster(masters=3, etcd=sandbox.etcd(members=3).urls, migration_rate="100k")
    items = make_items(400, 1000)
    load(cluster, items)
    with Workload(cluster, Registers(), Counter("incr")):
        old = cluster.master
        cluster.split()
        move = cluster.wait_for(lambda view: view["moves"], "a move")["moves"][0]
        old.kill() if fault == "killed" else pause(old.pid)
        new = wait_until(cluster.leader, "another leader", timeout=5)
        view = cluster.wait_settled()
        assert move["to"] in [entry["primary"] for entry in view["virtual_nodes"]]

        if fault == "paused":
            resume(old.pid)
            wait_until(lambda: fetch("GET", old.url + "/v1/cluster").headers.get("location", "")
                       .startswith(new.url), "the old leader to redirect")
            assert fetch("GET", old.url + "/ready").status == 503
    after = wait_tidy(cluster, copies=2)
    assert cluster.master is new
    assert (after["version"], processes_of(after)) == (view["version"], processes_of(view))
    assert len(sandbox.pids("childnode")) == len(view["nodes"])
    assert_holds(cluster, items)


def test_clients_go_on_while_etcd_is_down(sandbox):
    etcd = sandbox.etcd(members=3)
    cluster = sandbox.cluster(masters=2, etcd=etcd.urls, failure_timeout=FAILURE_TIMEOUT)
    before = processes_of(cluster.view())
    with Workload(cluster, Registers(), Counter("incr")) as workload:
        for member in etcd.members:
            member.kill()
        wait_until(lambda: not cluster.leader(), "the leader to step down")
        outlast_leases(workload)
        for index in range(3):
            etcd.restart(index)
        assert processes_of(cluster.wait_settled()) == before
