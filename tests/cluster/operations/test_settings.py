"""Flags, variables and password files as people really write them."""

import re

import pytest

from harness import build, fetch, wait_until

PROGRAMS = ["master", "balancer", "childnode"]


def start_up_log(sandbox, program, *words, env=None):
    """What it logs until it has read its settings, which a missing file then cuts short."""
    argv = [build.program(program), *words, "--secret-file", sandbox.directory / "missing"]
    *lines, refusal = sandbox.run(argv, env, check=False).stderr.splitlines()
    assert "bad --secret-file" in refusal
    return lines


@pytest.mark.parametrize("program, variable, flag", [
    ("master", "RINGCACHE_MAX_NODE", "--max-nodes"),
    ("master", "RINGCACHE_MAXNODES", "--max-nodes"),
    ("master", "ringcache_copies", "--copies"),
    ("balancer", "RINGCACHE_MASTERS", "--master"),
    ("childnode", "RINGCACHE_LOG_LEVLE", "--log-level"),
])
def test_misspelt_variable_is_named_with_the_nearest_flag(sandbox, program, variable, flag):
    [warning] = start_up_log(sandbox, program, env={variable: "hunter2"})
    assert variable in warning and f"({flag})" in warning and "hunter2" not in warning


@pytest.mark.parametrize("program", PROGRAMS)
def test_flags_of_the_other_programs_give_no_warning(sandbox, program):
    helps = {name: sandbox.run([build.program(name), "-h"]).stdout for name in PROGRAMS}
    flags = {name: set(re.findall(r"^  --([a-z-]+)", text, re.M)) for name, text in helps.items()}
    foreign = set.union(*flags.values()) - flags[program]
    env = {"RINGCACHE_" + flag.upper().replace("-", "_"): "1" for flag in foreign}
    warnings = start_up_log(sandbox, program, env=env)
    assert warnings == [], "add it to common/program/misspelt_variables.c"


def test_variables_of_a_kubernetes_service_give_no_warning(sandbox):
    link = {"SERVICE_HOST": "127.0.0.1", "SERVICE_PORT": "7005", "SERVICE_PORT_HTTP": "7005",
            "PORT": "tcp://127.0.0.1:7005", "PORT_7005_TCP": "tcp://127.0.0.1:7005",
            "PORT_7005_TCP_PROTO": "tcp", "PORT_7005_TCP_PORT": "7005",
            "PORT_7005_TCP_ADDR": "127.0.0.1"}
    env = {f"{service}_{name}": value for name, value in link.items()
           for service in ("RINGCACHE", "RINGCACHE_MASTER")}
    assert start_up_log(sandbox, "master", env=env) == []
    assert len(start_up_log(sandbox, "master", env={"RINGCACHE_PORT": "7001"})) == 1


def test_variables_of_a_spawn_command_give_no_warning(sandbox):
    cluster = sandbox.cluster(spawn_command=f"exec {build.program('childnode')}", balancers=0)
    assert "RINGCACHE_" not in cluster.master.log()


def test_tilde_is_the_home_directory(sandbox):
    sandbox.file("token", "sesame")
    env = {"HOME": str(sandbox.directory), "RINGCACHE_TOKEN_FILE": "~/token"}
    cluster = sandbox.cluster(state_dir="~/x", env=env, nodes=1, balancers=1,
                              wrapper=["env", "--chdir", sandbox.directory])
    cluster.http(bearer="sesame").put("colour", b"red").expect(201)
    assert (sandbox.directory / "x/state.json").exists() and not (sandbox.directory / "~").exists()


@pytest.mark.parametrize("flag", ["secret-file", "token-file", "etcd-ca", "etcd-cert", "etcd-key"])
def test_every_file_flag_expands_a_tilde(sandbox, flag):
    argv = [build.program("master"), "--etcd=HTTPS://127.0.0.1:1",
            f"--etcd-cert={sandbox.file('cert', '')}", f"--{flag}=~/missing"]
    done = sandbox.run(argv, {"HOME": str(sandbox.directory)}, check=False)
    assert f"cannot read {sandbox.directory}/missing" in done.stderr


def test_lists_may_have_spaces_and_stray_commas(sandbox):
    dead = f"http://127.0.0.1:{sandbox.port()}"
    cluster = sandbox.cluster(etcd=f"{dead}, {sandbox.etcd().urls},", nodes=1, balancers=0)
    cluster.start_node(master=f"{dead} {cluster.master.url}")
    cluster.start_balancer(master=f" {dead},, {cluster.master.url}\n")


def test_off_may_be_in_capitals(sandbox):
    cluster = sandbox.cluster(nodes=1, balancers=0)
    cluster.start_balancer(redis_listen="OFF")
    assert cluster.balancers()[0]["redis"] is None


@pytest.mark.parametrize("text, word", [
    ('"sesame"', "quotes"), ("'sesame'", "quotes"), ("\u201csesame\u201d", "quotes"),
    ("sesame\u00a0", "no-break"), ('ses"ame"', None),
])
def test_odd_password_is_kept_whole_with_a_warning(sandbox, text, word):
    path = sandbox.file("secret", text + "\r\n")
    master = sandbox.cluster(wait=False, secret_file=path, spawn="none", balancers=0).master
    url = master.url + "/v1/events"
    wait_until(lambda: fetch("GET", url, bearer="sesame").status == 401)
    if text.isascii():
        assert fetch("GET", url, bearer=text).status != 401
    warnings = [line for line in master.log().splitlines() if "part of the password" in line]
    assert [word in line and str(path) in line for line in warnings] == ([True] if word else [])
    assert "sesame" not in master.log().replace(str(path), "")


def test_blank_lines_around_a_password_are_dropped(sandbox):
    path = sandbox.file("token", "\r\nsesame\r\n  \r\n")
    cluster = sandbox.cluster(token_file=path, nodes=1, balancers=1)
    cluster.http(bearer="sesame").put("colour", b"red").expect(201)
