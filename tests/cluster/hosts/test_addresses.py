"""Host names, IPv6, Unix sockets, listeners beyond loopback, and proxies in the environment."""

import os
import select
import socket

import pytest

from checkers import assert_holds, load, make_items, wait_tidy
from harness import fetch, wait_until


def split_and_check(cluster):
    items = make_items(100)
    load(cluster, items)
    cluster.split()
    assert len(wait_tidy(cluster, copies=2)["nodes"]) == 3
    assert_holds(cluster, items)


def test_proxy_variables_do_not_divert_cluster_traffic(sandbox):
    etcd = sandbox.etcd()
    trap = sandbox.own(socket.create_server(("127.0.0.1", 0)))
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        value = "" if name == "no_proxy" else "http://%s:%d" % trap.getsockname()
        sandbox.environment.update({name: value, name.upper(): value})
    split_and_check(sandbox.cluster(etcd=etcd.urls))
    assert select.select([trap], [], [], 0)[0] == [], "something connected to the proxy"


def test_cluster_runs_on_ipv6(sandbox):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError as error:
        pytest.skip(f"this machine has no IPv6 loopback: {error}")
    cluster = sandbox.cluster(listen=f"[::1]:{sandbox.port()}")
    assert all(node["url"].startswith("http://[::1]:") for node in cluster.nodes())
    split_and_check(cluster)


def test_nodes_find_each_other_and_the_master_by_name(sandbox):
    cluster = sandbox.cluster(spawn="none", wait=False)
    unused = f"http://localhost:{sandbox.port()}"
    masters = f"{unused},{cluster.master.url.replace('127.0.0.1', 'localhost')}"
    for i in range(3):
        port = sandbox.port()
        node = cluster.start_node(
            master=masters, listen=f"127.0.0.1:{port}", advertise=f"localhost:{port}",
            standby=i == 2,
        )
        assert cluster.node(node.id)["url"] == f"http://localhost:{port}"
    cluster.wait_serving()
    split_and_check(cluster)


def local_name(url):
    return "ringcache/" + url.removeprefix("http://")


def test_processes_of_one_host_meet_by_unix_sockets(sandbox):
    cluster = sandbox.cluster()
    split_and_check(cluster)
    accepted = sandbox.run(["ss", "-xH", "state", "established"]).stdout.split()
    for node in cluster.nodes():
        assert "@" + local_name(node["url"]) in accepted


def test_unix_socket_of_another_user_is_sent_nothing(sandbox):
    if os.geteuid() != 0:
        pytest.skip("only root can listen as another user")
    cluster = sandbox.cluster(nodes=1, copies=1, spawn="none", wait=False)
    address = f"127.0.0.1:{sandbox.port()}"
    squatter = sandbox.start([
        "setpriv", "--reuid=65534", "/usr/bin/python3", "-uc",
        "import socket, sys\n"
        "door = socket.create_server('\\0' + sys.argv[1], family=socket.AF_UNIX)\n"
        "print('listening')\n"
        "while True: print(door.accept()[0].recv(100))",
        local_name(address),
    ])
    wait_until(squatter.output, "the other user to take the name")
    cluster.start_node(listen=address)
    cluster.wait_serving()
    items = make_items(100)
    load(cluster, items)
    assert_holds(cluster, items)
    wait_until(lambda: len(squatter.output().split()) > 1, "it to see that it was tried")
    assert set(squatter.output().split()) == {"listening", "b''"}


@pytest.mark.parametrize("program", ["master", "balancer", "childnode"])
def test_listener_beyond_loopback_needs_a_credential_or_no_auth(sandbox, network, program):
    host = network.add_host()
    flags = {"wrapper": host.wrapper, "listen": f"{host.address}:7000"}
    if program != "master":
        flags["master"] = f"http://{host.address}:7001"

    refused = sandbox.start_program(program, **flags)
    assert refused.wait() != 0 and "--no-auth" in refused.log()
    assert sandbox.pids("childnode") == sandbox.pids("balancer") == []
    sandbox.start_program(program, no_auth=True, **flags)
    wait_until(lambda: fetch("GET", f"http://{flags['listen']}/health").status == 200, "/health")
