"""What a stop, a crash and a restart do to the spawned processes and the state file."""

import json
import signal

import pytest

from harness import fetch, is_running, kill, pause, wait_until


def pids_of(view):
    return {member["pid"] for member in view["nodes"] + view["balancers"]}


def state_file(cluster):
    return cluster.flags["state_dir"] / "state.json"


def restart(cluster):
    cluster.restart_master()
    return cluster.wait_serving()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_stop_ends_even_a_paused_child_and_the_next_start_is_fresh(cluster, number):
    cluster.http().put("colour", b"red").expect(201)
    pause(cluster.nodes()[0]["pid"])
    assert cluster.master.stop(number) == 0
    assert cluster.sandbox.pids() == [] and not state_file(cluster).exists()
    restart(cluster)
    assert cluster.http().get("colour").status == 404


def test_kept_children_are_adopted_replaced_and_finally_stopped(sandbox):
    cluster = sandbox.cluster(keep_children=True, failure_timeout="4s")
    cluster.http().put("colour", b"red").expect(201)
    before = cluster.view()
    assert cluster.master.stop(signal.SIGTERM) == 0
    assert set(sandbox.pids()) == pids_of(before)

    cluster.restart_master(keep_children=False)
    assert pids_of(cluster.wait_settled()) == pids_of(before)
    victim = before["balancers"][0]
    kill(victim["pid"])
    # Only a master that watches the process itself knows this before the failure timeout.
    cluster.wait_for(lambda view: victim["pid"] not in pids_of(view), "the exit", timeout=3)
    cluster.wait_serving()
    assert fetch("GET", victim["url"] + "/v1/keys/colour").body == b"red"
    assert cluster.master.stop() == 0
    assert sandbox.pids() == []


def test_children_follow_a_master_that_restarts_on_another_port(cluster):
    before = pids_of(cluster.view())
    cluster.restart_master(listen=f"127.0.0.1:{cluster.sandbox.port()}")
    assert pids_of(cluster.wait_settled()) == before and not cluster.events("node_failed")


def test_children_that_died_with_the_master_are_replaced(cluster):
    cluster.http().put("colour", b"red").expect(201)
    before = cluster.view()
    lost = {before["nodes"][0]["pid"], before["balancers"][0]["pid"]}
    kill(cluster.master.pid, *lost)
    after = restart(cluster)
    assert len(after["nodes"]) == 2 and pids_of(before) - pids_of(after) == lost
    assert {b["redis"] for b in after["balancers"]} == {b["redis"] for b in before["balancers"]}
    assert cluster.http().get("colour").body == b"red"


def test_cluster_whose_processes_are_all_gone_starts_afresh(cluster):
    cluster.start_node()
    old = json.loads(state_file(cluster).read_text())["state"]["ring"]["cluster"]
    cluster.master.kill()
    kill(*cluster.sandbox.pids())
    assert [node["id"] for node in restart(cluster)["nodes"]] == ["n1", "n2"]
    assert json.loads(state_file(cluster).read_text())["state"]["ring"]["cluster"] != old


def test_crash_just_after_a_spawn_leaves_no_stray_process(sandbox):
    cluster = sandbox.cluster(wait=False, nodes=3)
    wait_until(lambda: len(sandbox.pids()) > 1, "the first fork", interval=0)
    view = restart(cluster)
    assert len(view["nodes"]) == 3 and len(view["balancers"]) == 2
    assert set(sandbox.pids()) == pids_of(view) | {cluster.master.pid}


def test_nothing_changes_while_the_state_cannot_be_written(cluster):
    before = cluster.view()
    obstacle = cluster.flags["state_dir"] / "state.json.new"
    obstacle.mkdir()
    cluster.add_node()
    wait_until(lambda: "cannot write" in cluster.master.log(), "the complaint")
    view = cluster.view()
    assert (view["version"], view["settled"]) == (before["version"], False)
    assert len(cluster.sandbox.pids("childnode")) == 2
    cluster.http().put("colour", b"red").expect(201)
    obstacle.rmdir()
    assert len(cluster.wait_settled()["nodes"]) == 3


def test_unreadable_state_is_refused_and_left_untouched(cluster):
    children = pids_of(cluster.view())
    cluster.master.kill()
    good = state_file(cluster).read_bytes()
    for content, cause in [
        (b"", "damaged"),
        (good[:len(good) // 2], "damaged"),
        (good.replace(b"127.0.0.1", b"127.0.0.2", 1), "checksum"),
        (good.replace(b'"format":2', b'"format":3'), "newer release"),
    ]:
        state_file(cluster).write_bytes(content)
        master = cluster.restart_master()
        assert master.wait() == 1
        [message] = master.log().splitlines()
        assert cause in message and str(state_file(cluster)) in message
        assert state_file(cluster).read_bytes() == content
        assert all(map(is_running, children))
    state_file(cluster).write_bytes(good)
    assert pids_of(restart(cluster)) == children


def test_second_master_on_the_same_state_is_refused(cluster):
    before = set(cluster.sandbox.pids())
    second = cluster.sandbox.start_program("master", listen="127.0.0.1:0", **cluster.flags)
    assert second.wait() == 1
    assert f"another master, pid {cluster.master.pid}" in second.log()
    assert set(cluster.sandbox.pids()) == before and state_file(cluster).exists()
