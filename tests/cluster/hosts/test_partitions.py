"""A cluster on several hosts, each a network namespace, and the network between them fails."""

import re
import shlex
import time

import pytest

from checkers import (
    CasCounter, HotRegisters, Registers, Workload, assert_holds, load, make_items, wait_tidy,
)
from harness import build, wait_until

MASTER_PORT, BALANCER_PORT, REDIS_PORT, NODE_PORT = 7001, 7005, 7379, 7100


def on(host, port):
    return {"wrapper": host.wrapper, "listen": f"{host.address}:{port}"}


def start_cluster(sandbox, network, nodes, **flags):
    """The master, each of three balancers and each node has a host of its own."""
    cluster = sandbox.cluster(
        secure=True, wait=False, nodes=nodes, balancers=0, failure_timeout="1s",
        **flags, **on(network.add_host(), MASTER_PORT),
    )
    for _ in range(3):
        host = network.add_host()
        redis = f"{host.address}:{REDIS_PORT}"
        cluster.start_balancer(redis_listen=redis, **on(host, BALANCER_PORT))
    return cluster


def test_cluster_grows_onto_other_hosts_through_the_spawn_command(sandbox, network):
    vacant = sandbox.directory / "vacant"
    vacant.mkdir()
    for _ in range(4):
        host = network.add_host()
        (vacant / host.address).write_text(shlex.join(host.wrapper))
    script = sandbox.file("spawn.sh", f"""
        for host in $(ls {vacant}); do
            mv {vacant}/$host {sandbox.directory}/$host 2>/dev/null || continue
            $(cat {sandbox.directory}/$host) {build.program("childnode")} \\
                --listen $host:{NODE_PORT} &
            exit 0
        done
        exit 1
    """)
    cluster = start_cluster(
        sandbox, network, nodes=2, max_nodes=4, max_items=100, spawn_command=f"sh {script}"
    )
    cluster.wait_serving()
    items = make_items(500)
    with Workload(cluster, Registers()):
        load(cluster, items)
        view = cluster.wait_settled(lambda view: len(view["nodes"]) == 4)
    assert {network.host_of(node["url"]) for node in view["nodes"]} == set(network.hosts[:4])
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)


def test_copies_go_to_different_hosts(sandbox, network):
    cluster = start_cluster(sandbox, network, nodes=4, spawn="none")
    for host in (network.add_host(), network.add_host()):
        for port in (NODE_PORT, NODE_PORT + 1):
            cluster.start_node(**on(host, port))
    cluster.wait_serving()
    load(cluster, make_items(1000))
    view = wait_tidy(cluster, copies=2)
    hosts = {node["id"]: network.host_of(node["url"]) for node in view["nodes"]}
    for entry in view["virtual_nodes"]:
        assert hosts[entry["primary"]] is not hosts[entry["followers"][0]]


class Scene:
    """The hosts that matter to the key "counter"."""

    def __init__(self, cluster, network):
        place = cluster.locate("counter")
        self.master = network.hosts[0]
        self.balancer = network.host_of(cluster.balancers()[-1]["url"])
        self.primary = network.host_of(cluster.node(place["primary"])["url"])
        self.follower = network.host_of(cluster.node(place["followers"][0])["url"])


PARTITIONS = {
    "primary from everyone": lambda net, at: net.isolate(at.primary),
    "primary and a balancer from the rest": lambda net, at: net.isolate(at.primary, at.balancer),
    "nobody hears the primary": lambda net, at: net.drop([at.primary], net.others(at.primary)),
    "primary hears nobody": lambda net, at: net.drop(net.others(at.primary), [at.primary]),
    "primary cannot call the master":
        lambda net, at: net.drop([at.primary], [at.master], MASTER_PORT),
    "primary cannot call its follower":
        lambda net, at: net.drop([at.primary], [at.follower], NODE_PORT),
}


@pytest.fixture
def spread(sandbox, network):
    cluster = start_cluster(sandbox, network, nodes=3, spawn="none", lost_after="1500ms")
    for _ in range(3):
        cluster.start_node(**on(network.add_host(), NODE_PORT))
    cluster.wait_serving()
    return cluster


def wait_healed(cluster):
    cluster.wait_settled(
        lambda view: [node["state"] for node in view["nodes"]] == ["active"] * 3
        and [balancer["ring_version"] for balancer in view["balancers"]] == [view["version"]] * 3
    )


@pytest.mark.parametrize("name", PARTITIONS)
def test_partition_leaves_histories_linearizable_and_heals(spread, network, name):
    items = make_items(300)
    load(spread, items)
    client, before = spread.http(0), spread.locate("counter")
    groups = Registers(clients=6), CasCounter("counter"), HotRegisters("counter", clients=2)
    with Workload(spread, *groups) as workload:
        workload.advance()
        PARTITIONS[name](network, Scene(spread, network))
        wait_until(lambda: spread.locate("counter") != before, "the ring to route round the fault")
        wait_until(lambda: client.put("{counter}-probe", b"").status in (201, 204), "a write")
        network.heal()
        wait_healed(spread)
    wait_tidy(spread, copies=2)
    assert not spread.events("data_lost")
    assert_holds(spread, items)


def test_balancer_that_is_cut_off_stops_answering_from_its_leases(spread, network):
    with Workload(spread, HotRegisters(clients=6), pinned=True) as workload:
        workload.advance(50)
        network.isolate(network.host_of(spread.balancers()[-1]["url"]))
        workload.advance(100, balancer=0)
        network.heal()
        wait_healed(spread)
    metrics = spread.http(2).request("GET", "/metrics").text
    assert re.search(r"^ringcache_balancer_leased_reads_total [1-9]", metrics, re.MULTILINE)


def test_master_cut_off_from_everyone_fails_no_request_and_wipes_nothing(spread, network):
    items = make_items(300)
    load(spread, items)
    with Workload(spread, Registers(), CasCounter("counter")) as workload:
        network.isolate(network.hosts[0])
        well_past_lost_after = time.monotonic() + 3.5
        while time.monotonic() < well_past_lost_after:
            workload.advance()
        network.heal()
        wait_healed(spread)
    wait_tidy(spread, copies=2)
    assert not spread.events("data_lost")
    assert_holds(spread, items)
