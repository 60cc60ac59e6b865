"""What an operator asks for is done, or refused with the way out."""

import re
import shutil

import pytest

from checkers import assert_holds, load, make_items, wait_tidy
from harness import build, kill, wait_until


def states(view):
    return {node["id"]: node["state"] for node in view["nodes"]}


def test_adding_an_active_node_changes_nothing(cluster):
    before = cluster.view()
    cluster.add_node(before["nodes"][0]["id"])
    after = cluster.wait_settled()
    assert (states(after), after["virtual_nodes"]) == (states(before), before["virtual_nodes"])


@pytest.mark.parametrize("spawned", [False, True], ids=["started by hand", "spawned"])
def test_adding_a_draining_node_calls_the_drain_off(sandbox, spawned):
    cluster = sandbox.cluster(nodes=2, copies=1, migration_rate="10K")
    node_id = cluster.nodes()[0]["id"] if spawned else cluster.start_node().id
    cluster.wait_settled()
    # Far more than can leave at that rate while the test runs.
    tag = next(f"{{{i}}}" for i in range(1000) if cluster.locate(str(i))["primary"] == node_id)
    items = make_items(1000, 1000, tag)
    load(cluster, items)
    cluster.drain(node_id)
    cluster.wait_for(lambda view: states(view)[node_id] == "draining" and view["moves"], "a move")

    cluster.add_node(node_id)
    cluster.wait_for(lambda view: states(view)[node_id] == "active", "the node to be active")
    cluster.restart_master(migration_rate=0)
    cluster.wait_settled()
    assert states(wait_tidy(cluster, copies=1))[node_id] == "active"
    assert_holds(cluster, items)


def test_refused_drain_names_the_drained_node_that_would_make_it_fit(sandbox):
    cluster = sandbox.cluster(nodes=2, copies=1, spawn="none", wait=False)
    node, _ = cluster.start_node(memory="16M"), cluster.start_node(memory="16M")
    cluster.wait_serving()
    spare = cluster.start_node(memory="64M")
    cluster.drain(spare.id)
    cluster.wait_settled(lambda view: states(view)[spare.id] == "drained")
    items = make_items(5000, 4000)
    load(cluster, items)
    wait_tidy(cluster, copies=1)

    message = cluster.admin("DELETE", f"/v1/nodes/{node.id}").expect(409).json()["message"]
    assert spare.id in re.findall(r"\w+", message), message
    cluster.add_node(spare.id)
    cluster.wait_settled()
    cluster.drain(node.id)
    cluster.wait_settled(lambda view: states(view)[node.id] == "drained")
    assert_holds(cluster, items)


@pytest.mark.parametrize("request_", ["add_node", "split"])
def test_accepted_request_is_carried_out_by_the_next_master(sandbox, request_):
    hold = sandbox.directory / "hold"
    script = sandbox.file("spawn.sh", f"""
        [ -e '{hold}' ] && exec sleep 600
        exec '{build.program("childnode")}'
    """)
    cluster = sandbox.cluster(nodes=1, copies=1, spawn_command=f"exec sh '{script}'")
    items = make_items(500)
    load(cluster, items)
    members = set(sandbox.pids())

    # The node that the request needs never comes, so only the record can tell the next master.
    hold.touch()
    getattr(cluster, request_)()
    cluster.master.kill()
    kill(*set(sandbox.pids()) - members)
    hold.unlink()
    cluster.restart_master()
    cluster.wait_settled(lambda view: len(view["nodes"]) > 1, timeout=15)

    view = wait_tidy(cluster, copies=1)
    assert list(states(view).values()) == ["active"] * 2
    if request_ == "split":
        assert all(node["items"] > len(items) // 4 for node in view["nodes"])
    assert_holds(cluster, items)


def test_state_that_cannot_be_stored_is_reported_until_the_folder_is_back(cluster):
    folder = cluster.flags["state_dir"]
    cluster.http().put("colour", b"red").expect(201)
    shutil.rmtree(folder)
    folder.touch()
    assert cluster.admin("POST", "/v1/nodes").expect(202).json()["stored"] is False
    wait_until(lambda: cluster.events("state_store_failed"), "state_store_failed", timeout=10)
    metrics = cluster.admin("GET", "/metrics").text
    assert re.search(r"^ringcache_state_write_failures_total [1-9]", metrics, re.M)
    assert not cluster.view()["settled"]
    assert cluster.http().get("colour").body == b"red"

    folder.unlink()
    folder.mkdir(exist_ok=True)
    cluster.wait_settled(lambda view: len(view["nodes"]) == 3)
    assert (folder / "state.json").exists()
    kill(cluster.primary_of("colour")["pid"])
    assert cluster.http().get("colour").body == b"red"
