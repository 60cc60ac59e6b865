"""A master either brings its cluster up, or says once why not and leaves nothing behind."""

import re
import shutil
import socket
import time

import pytest

from harness import build, fetch, kill, wait_until
from harness.processes import read_strings

FREE_PORTS = {"listen": "127.0.0.1:0", "balancer_port": 0, "redis_port": 0}


def assert_refused(sandbox, master, *words):
    assert master.wait() == 1
    messages = [line for line in master.log().splitlines() if not re.search(r"(?i)\binfo\b", line)]
    assert len(messages) == 1 and all(word in messages[0] for word in words), master.log()
    assert master.output() == ""
    assert sandbox.pids() == []
    assert not list(sandbox.directory.rglob("state.json"))


def start_with_stand_in(sandbox, program, script, *words):
    """A master installed beside a script that takes the place of one program, or beside none."""
    folder = sandbox.directory / "bin"
    folder.mkdir()
    shutil.copy(build.program("master"), folder)
    for name in {"balancer", "childnode"} - {program}:
        (folder / f"ringcache-{name}").symlink_to(build.program(name))
    if script:
        sandbox.file(f"bin/ringcache-{program}", f"#!/bin/sh\n{script}\n").chmod(0o700)
    environment = {f"RINGCACHE_{flag.upper()}": str(value) for flag, value in FREE_PORTS.items()}
    return sandbox.start([folder / "ringcache-master", *words], env=environment)


def test_printed_curl_lines_work_at_once_on_free_ports(sandbox):
    master = sandbox.start_program("master", **FREE_PORTS)
    wait_until(lambda: "curl" in master.output(), "the banner", interval=0.001)
    commands = [line for line in master.output().splitlines() if "curl" in line]
    script = "\n".join(commands)
    assert sandbox.run(["sh", "-c", script], env={"no_proxy": "*"}).stdout == "hello"

    url = re.search(r"http://\S+", master.output())[0]
    assert fetch("GET", url + "/ready").status == 200
    for balancer in fetch("GET", url + "/v1/cluster").json()["balancers"]:
        assert balancer["url"] in master.output() and balancer["redis"] in master.output()


def test_master_is_not_ready_until_a_node_has_joined(sandbox):
    cluster = sandbox.cluster(wait=False, spawn="none", nodes=1, balancers=1, redis_port="off")
    view = cluster.wait_for(lambda view: view["balancers"], "the balancer")
    assert view["nodes"] == [] and view["balancers"][0]["redis"] is None
    assert fetch("GET", cluster.master.url + "/ready").status == 503
    assert cluster.master.output() == ""
    cluster.start_node()
    wait_until(lambda: fetch("GET", cluster.master.url + "/ready").status == 200, "/ready")


def test_variables_configure_the_master_and_do_not_leak_to_its_children(sandbox):
    cluster = sandbox.cluster(env={
        "RINGCACHE_NODES": "1", "RINGCACHE_NODE_MEMORY": "1.5GiB", "RINGCACHE_STANDBY": "1",
        "RINGCACHE_MAX_CLIENTS": "7",
    })
    [node] = cluster.nodes()
    assert (node["state"], node["memory_limit"]) == ("active", 3 << 29)
    [ours] = [word for word in read_strings(node["pid"], "environ") if "RINGCACHE_" in word]
    assert re.fullmatch("RINGCACHE_SPAWN_TICKET=[0-9a-f]{16}", ours)
    assert "--max-clients 7" in " ".join(read_strings(cluster.balancers()[0]["pid"], "cmdline"))


@pytest.mark.parametrize("size, passed", [("8M", ["8388608"]), (None, [])])
def test_client_memory_reaches_spawned_balancers_only_if_given(sandbox, size, passed):
    cluster = sandbox.cluster(nodes=1, balancers=1, client_memory=size)
    words = " ".join(read_strings(cluster.balancers()[0]["pid"], "cmdline"))
    assert re.findall(r"--client-memory (\S+)", words) == passed


@pytest.mark.parametrize("words", [
    "--copies 6", "--copies 0", "--write-ack most", "--max-value 513M", "--node-memory 1k",
    "--failure-timeout 0", "--max-nodes 2 --nodes 3", "--balancer-port 65535", "--vnodes 0",
    "--redis-port 7006", "--spawn none --spawn-command true", "--etcd 127.0.0.1:2379",
    "--etcd-key key.pem", "--etcd-ca none.pem --etcd https://127.0.0.1:1", "--cluster a/b",
    "--webhook ftp://127.0.0.1/", "--advertise a,b", "--hash-seed -1", "--client-memory 3M",
])
def test_bad_flag_is_named(sandbox, words):
    master = sandbox.start_program("master", *words.split())
    assert master.wait() == 2
    assert words.split()[0] in master.log()


@pytest.mark.parametrize("program", ["master", "balancer", "childnode"])
def test_manual_has_every_flag_of_the_help(sandbox, program):
    sections = (build.SOURCE / "docs/configuration.md").read_text().split("\n## ")
    text = "".join(part for part in sections if part.startswith((f"ringcache-{program}", "All")))
    flags = re.findall(r"^ +(--[a-z-]+)", sandbox.run([build.program(program), "-h"]).stdout, re.M)
    assert len(flags) > 5
    assert [flag for flag in flags if not re.search(f"`{flag}[ `]", text)] == []


@pytest.mark.parametrize("flag", ["listen", "balancer_port", "redis_port"])
def test_busy_port_is_named_with_its_flag(sandbox, flag):
    first = sandbox.port(2)
    with socket.create_server(("127.0.0.1", first + 1)):
        value = f"127.0.0.1:{first + 1}" if flag == "listen" else first
        master = sandbox.start_program("master", **{**FREE_PORTS, flag: value})
        assert_refused(sandbox, master, f":{first + 1}", "in use", "--" + flag.replace("_", "-"))


@pytest.mark.parametrize("program", ["balancer", "childnode"])
@pytest.mark.parametrize("script, cause", [(None, "cannot find"), ("exit 3", "status 3")])
def test_child_that_cannot_start_stops_the_master(sandbox, program, script, cause):
    master = start_with_stand_in(sandbox, program, script)
    assert_refused(sandbox, master, f"ringcache-{program}", cause)


def test_child_that_hangs_and_ignores_signals_is_killed(sandbox):
    script = "trap '' INT TERM; exec sleep 100"
    master = start_with_stand_in(sandbox, "childnode", script, "--spawn-timeout=1", "--balancers=0")
    assert_refused(sandbox, master, "ringcache-childnode", "--spawn-timeout")


def test_child_that_stops_starting_later_is_retried_and_the_master_lives_on(sandbox):
    broken = sandbox.directory / "broken"
    script = f'[ -e {broken} ] && exit 3; exec {build.program("balancer")} "$@"'
    master = start_with_stand_in(sandbox, "balancer", script, "--nodes=1", "--balancers=1")
    url = wait_until(lambda: re.search(r"http://\S+", master.output()), "the banner")[0]
    [balancer] = fetch("GET", url + "/v1/cluster").json()["balancers"]
    broken.touch()
    began = time.monotonic()
    kill(balancer["pid"])
    wait_until(lambda: master.log().count("spawn_failed") >= 3, "three failures")
    assert time.monotonic() - began >= 0.25
    assert not fetch("GET", url + "/v1/cluster").json()["settled"]
    broken.unlink()
    wait_until(lambda: fetch("GET", balancer["url"] + "/ready").status == 200, "its old port")


def test_state_directory_that_cannot_be_made_is_named(sandbox):
    folder = sandbox.file("plain", "") / "state"
    master = sandbox.start_program("master", **FREE_PORTS, state_dir=folder)
    assert_refused(sandbox, master, str(folder), "--state-dir")
