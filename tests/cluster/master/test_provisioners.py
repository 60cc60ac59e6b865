"""How the master comes by its nodes and balancers, and what it does when that goes wrong."""

import os
import socket
from datetime import datetime

from harness import build, is_running, kill, wait_until

NODE = f"{build.program('childnode')} --listen 127.0.0.1:0"


def wait_for_failures(cluster, count):
    wait_until(lambda: len(cluster.events("spawn_failed")) >= count, f"{count} failed spawns")
    return cluster.events("spawn_failed")


def start_with_command(sandbox, command, **flags):
    cluster = sandbox.cluster(wait=False, spawn_command=command, balancers=0, **flags)
    cluster.wait_for(bool, "the master")
    return cluster


def test_command_gets_its_facts_and_may_stay_running(sandbox):
    facts = sandbox.directory / "facts"
    command = f'echo "$RINGCACHE_MASTER $RINGCACHE_NODES_WANTED" >> {facts}; exec {NODE}'
    cluster = sandbox.cluster(spawn_command=command, node_memory="24M", secure=True)
    cluster.add_node()
    nodes = cluster.wait_settled()["nodes"]
    assert [(node["spawned"], node["memory_limit"]) for node in nodes] == [(True, 24 << 20)] * 3
    assert sorted(facts.read_text().splitlines()) == [f"{cluster.master.url} {n}" for n in "123"]
    assert cluster.master.stop() == 0
    assert sandbox.pids() == []


def test_command_that_returns_at_once_is_satisfied_by_any_node(sandbox):
    runs = sandbox.directory / "runs"
    cluster = start_with_command(sandbox, f"echo run >> {runs}", nodes=1)
    wait_until(runs.exists, "the command")
    assert not cluster.view()["settled"]
    cluster.start_node()
    cluster.wait_serving()
    assert runs.read_text() == "run\n" and not cluster.events("spawn_failed")


def test_exit_of_a_command_is_not_the_death_of_its_node(sandbox):
    note = sandbox.directory / "shell"
    cluster = start_with_command(sandbox, f"echo $$ > {note}; {NODE} & wait", nodes=1)
    before = cluster.wait_serving()
    shell = int(note.read_text())
    kill(shell)
    wait_until(lambda: not os.path.exists(f"/proc/{shell}"), "the master to reap it")
    assert cluster.wait_settled()["version"] == before["version"]
    assert not cluster.events("node_failed")


def test_failing_command_is_retried_ever_more_slowly_until_it_works(sandbox):
    mended = sandbox.directory / "mended"
    cluster = start_with_command(sandbox, f"[ -e {mended} ] || exit 7; exec {NODE}", nodes=1)
    failures = wait_for_failures(cluster, 4)
    mended.touch()
    assert "status 7" in failures[0]["reason"]
    times = [datetime.fromisoformat(event["time"]).timestamp() for event in failures]
    assert times[2] - times[1] >= 0.24 and times[3] - times[2] >= 0.49
    assert len(cluster.wait_serving()["nodes"]) == 1


def test_command_that_brings_no_node_is_ended_and_tried_again(sandbox):
    note = sandbox.directory / "pids"
    command = f"echo $$ >> {note}; sleep 100"
    cluster = start_with_command(sandbox, command, nodes=1, spawn_timeout="300ms")
    assert "--spawn-timeout" in wait_for_failures(cluster, 2)[0]["reason"]
    first = int(wait_until(lambda: note.read_text().split())[0])
    wait_until(lambda: not is_running(first), "the first run to end")
    assert cluster.master.stop() == 0
    wait_until(lambda: sandbox.pids() == [], "its children to end")


def test_local_growth_stops_at_the_machines_memory(sandbox):
    half = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") // 2
    cluster = sandbox.cluster(nodes=2, node_memory=half, balancers=0)
    assert cluster.admin("POST", "/v1/nodes").status == 409
    victim = cluster.nodes()[0]
    kill(victim["pid"])
    cluster.wait_settled(lambda view: [n["id"] for n in view["nodes"]] == ["n2", "n3"])


def test_first_balancers_are_numbered_in_the_order_of_their_ports(sandbox):
    http, redis = sandbox.port(3), sandbox.port(3)
    cluster = sandbox.cluster(nodes=1, balancers=3, balancer_port=http, redis_port=redis)
    assert [(b["id"], b["url"], b["redis"]) for b in cluster.balancers()] == [
        (f"b{n + 1}", f"http://127.0.0.1:{http + n}", f"127.0.0.1:{redis + n}") for n in range(3)
    ]


def test_added_balancer_takes_the_next_free_ports_and_outlasts_a_restart(sandbox):
    first = sandbox.port(3)
    cluster = sandbox.cluster(nodes=1, balancers=1, balancer_port=first)
    with socket.create_server(("127.0.0.1", first + 1)):
        cluster.admin("POST", "/v1/balancers").expect(202)
        assert not cluster.view()["settled"] or len(cluster.balancers()) == 2
    original, added = cluster.wait_settled()["balancers"]
    assert added["url"] == f"http://127.0.0.1:{first + 2}"

    cluster.admin("DELETE", f"/v1/balancers/{original['id']}").expect(202)
    cluster.wait_settled()
    assert not is_running(original["pid"])
    kill(cluster.master.pid, added["pid"])
    cluster.restart_master()
    assert [b["url"] for b in cluster.wait_serving()["balancers"]] == [added["url"]]
