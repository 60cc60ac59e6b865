"""The state folder is removed, taken or stuck under a running master."""

import fcntl
import os
import shutil

import pytest

from harness import fetch, kill, paused, wait_until


def remake(folder):
    shutil.rmtree(folder)
    folder.mkdir()


MISHAPS = {
    "remade": remake,
    "removed": shutil.rmtree,
    "lock removed": lambda folder: (folder / "lock").unlink(),
    "record removed": lambda folder: (folder / "state.json").unlink(),
    "record emptied": lambda folder: (folder / "state.json").write_text(""),
}


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(balancers=1)


@pytest.fixture
def folder(cluster):
    return cluster.flags["state_dir"]


def fail_a_node(cluster):
    victim = cluster.nodes()[0]
    kill(victim["pid"])
    return lambda view: victim["id"] not in [n["id"] for n in view["nodes"] if n["state"] != "dead"]


@pytest.mark.parametrize("mishap", MISHAPS)
def test_idle_master_takes_its_lock_and_writes_its_record_anew(cluster, folder, mishap):
    cluster.http().put("colour", b"red").expect(201)
    with paused(cluster.master.pid):
        MISHAPS[mishap](folder)
    wait_until(lambda: (folder / "lock").exists() and (folder / "state.json").read_text(),
               "the files", timeout=5)
    rival = cluster.sandbox.start_program("master", listen="127.0.0.1:0", **cluster.flags)
    assert rival.wait() == 1 and f"pid {cluster.master.pid}" in rival.log()
    cluster.restart_master()
    cluster.wait_serving()
    assert cluster.http().get("colour").body == b"red"


def test_failover_goes_on_in_a_remade_folder(cluster, folder):
    with paused(cluster.master.pid):
        remake(folder)
    cluster.wait_settled(fail_a_node(cluster), timeout=10)


def test_folder_that_another_has_locked_is_left_alone_until_it_is_free(cluster, folder):
    with paused(cluster.master.pid):
        remake(folder)
        lock = cluster.sandbox.own((folder / "lock").open("w"))
        fcntl.lockf(lock, fcntl.LOCK_EX)
    wait_until(lambda: f"another master, pid {os.getpid()}" in cluster.master.log(), timeout=5)
    assert not cluster.view()["settled"] and not (folder / "state.json").exists()
    lock.close()
    cluster.wait_settled()
    assert (folder / "state.json").exists()


def test_stop_does_not_erase_the_record_of_whoever_has_the_lock(cluster, folder):
    with paused(cluster.master.pid):
        (folder / "lock").unlink()
        fcntl.lockf(cluster.sandbox.own((folder / "lock").open("w")), fcntl.LOCK_EX)
        (folder / "state.json").write_text("theirs")
    assert cluster.master.stop() == 0
    assert (folder / "state.json").read_text() == "theirs"


def test_stuck_disk_is_reported_and_holds_up_neither_answers_nor_the_exit(cluster, folder):
    os.mkfifo(folder / "state.json.new")  # opening it blocks, as a dead disk would
    fail_a_node(cluster)

    def is_reported():
        assert fetch("GET", cluster.master.url + "/health", timeout=3).status == 200
        return "the disk does not answer" in cluster.master.log()

    wait_until(is_reported, "the complaint", timeout=15, interval=0.1)
    assert cluster.master.stop() == 0
