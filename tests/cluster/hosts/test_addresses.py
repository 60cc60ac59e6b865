"""Host names, IPv6, listeners beyond loopback, and proxies in the environment."""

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
