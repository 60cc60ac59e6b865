"""A node that sends heartbeats, but that cannot be reached, holds no data until it can be."""

import pytest

from checkers import CasCounter, Registers, Workload, assert_holds, load, make_items, wait_tidy
from harness import Proxy, assert_no_failure, fetch, start_behind_proxy, wait_until

PORT, REDIS_PORT = 7001, 7379
# Many failure timeouts.
PATIENCE = 15


def holders(view):
    return {node for v in view["virtual_nodes"] for node in (v["primary"], *v["followers"])}


def placement(view):
    return [(v["position"], v["primary"], v["followers"]) for v in view["virtual_nodes"]]


def wait_set_aside(cluster, node_id):
    wait_until(
        lambda: node_id in [event["node"] for event in cluster.events("node_unreachable")],
        f"node_unreachable for {node_id}", PATIENCE,
    )
    cluster.wait_settled(lambda view: node_id not in holders(view) and any(
        (node["id"], node["state"]) == (node_id, "unreachable") for node in view["nodes"]
    ))


def wait_back_at_work(cluster, node_id):
    cluster.wait_settled(lambda view: node_id in holders(view) and any(
        (node["id"], node["state"]) == (node_id, "active") for node in view["nodes"]
    ))


def start_behind(cluster, advertised):
    """A node that advertises that port, and the port on which it really listens."""
    port = cluster.sandbox.port()
    return cluster.start_node(listen=f"127.0.0.1:{port}", advertise=f"127.0.0.1:{advertised}"), port


@pytest.mark.parametrize("copies", [1, 2])
def test_founding_node_that_advertises_a_closed_port_has_no_share(sandbox, copies):
    cluster = sandbox.cluster(
        nodes=3, copies=copies, spawn="none", failure_timeout="1s", wait=False
    )
    cluster.start_node(), cluster.start_node()
    node, _ = start_behind(cluster, sandbox.port())
    cluster.wait_for(lambda view: view["virtual_nodes"] and len(view["balancers"]) == 2, "a ring")
    items = make_items(300)
    load(cluster, items)
    wait_set_aside(cluster, node.id)
    assert_holds(cluster, items)
    wait_tidy(cluster, copies)


def test_joining_node_gets_no_data_until_its_advertised_port_opens(sandbox):
    cluster = sandbox.cluster(failure_timeout="1s")
    items, advertised = make_items(1000), sandbox.port()
    load(cluster, items)
    with Workload(cluster, Registers(clients=2), pause=0.01):
        node, port = start_behind(cluster, advertised)
        wait_set_aside(cluster, node.id)
        assert fetch("GET", node.url + "/v1/node").json()["items"] == 0

        Proxy(sandbox, port, port=advertised)
        wait_back_at_work(cluster, node.id)
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)


@pytest.mark.parametrize("copies", [1, 2])
def test_data_leaves_a_node_whose_advertised_port_closes(sandbox, copies):
    cluster = sandbox.cluster(
        nodes=3, copies=copies, spawn="none", failure_timeout="1s", wait=False
    )
    cluster.start_node(), cluster.start_node()
    node, proxy = start_behind_proxy(sandbox, cluster.start_node)
    assert node.id in [entry["primary"] for entry in cluster.wait_serving()["virtual_nodes"]]
    items = make_items(300)
    load(cluster, items)

    proxy.close()
    assert_holds(cluster, items)
    wait_set_aside(cluster, node.id)
    wait_tidy(cluster, copies)
    assert not cluster.events("data_lost")


class Hosts:
    """The master, each of two balancers and each of three nodes has a host of its own."""

    def __init__(self, sandbox, network):
        def on(host):
            return {"wrapper": host.wrapper, "listen": f"{host.address}:{PORT}"}

        self.cluster = sandbox.cluster(
            secure=True, wait=False, nodes=3, balancers=0, spawn="none", failure_timeout="1s",
            **on(network.add_host()),
        )
        self.balancers = [network.add_host(), network.add_host()]
        for host in self.balancers:
            self.cluster.start_balancer(redis_listen=f"{host.address}:{REDIS_PORT}", **on(host))
        for _ in range(3):
            self.cluster.start_node(**on(network.add_host()))
        self.cluster.wait_serving()
        self.items = make_items(300)
        load(self.cluster, self.items)
        self.place = self.cluster.locate("counter")
        self.primary = network.host_of(self.cluster.node(self.place["primary"])["url"])
        self.follower = network.host_of(self.cluster.node(self.place["followers"][0])["url"])


@pytest.fixture
def hosts(sandbox, network):
    return Hosts(sandbox, network)


def test_primary_cut_off_from_the_balancers_is_failed_over_and_comes_back(hosts, network):
    cluster, primary = hosts.cluster, hosts.place["primary"]
    groups = Registers(clients=2), CasCounter("counter")
    with Workload(cluster, *groups, pause=0.01) as workload:
        workload.advance()
        network.drop(hosts.balancers, [hosts.primary])
        wait_set_aside(cluster, primary)
        assert primary in [event["from"] for event in cluster.events("failover")]
        assert_holds(cluster, hosts.items)

        network.heal()
        wait_back_at_work(cluster, primary)
    wait_tidy(cluster, copies=2)
    assert not cluster.events("data_lost")
    assert_holds(cluster, hosts.items)


def test_broken_link_of_one_of_two_balancers_moves_nothing(hosts, network):
    cluster = hosts.cluster
    before = placement(cluster.view())
    cut_off, connected = cluster.http(0), cluster.http(1)
    connected.put("counter", b"1").expect(201)
    network.drop(hosts.balancers[:1], [hosts.primary])
    assert cut_off.get("counter").status == 503  # after four failure timeouts
    assert connected.put("counter", b"2").status == 204
    assert_no_failure(cluster)
    assert placement(cluster.view()) == before and len(cluster.nodes("active")) == 3

    network.heal()
    wait_until(lambda: cut_off.get("counter").body == b"2", "the link to be made again")


def test_copy_that_its_primary_cannot_reach_is_dropped_with_an_event(hosts, network):
    cluster = hosts.cluster
    network.drop([hosts.primary], [hosts.follower], PORT)
    client = cluster.http()
    wait_until(lambda: client.put("counter", b"1").status in (201, 204), "a write")
    wait_until(lambda: cluster.events("copy_dropped"), "copy_dropped", PATIENCE)
    assert not cluster.events("node_unreachable") and not cluster.events("node_failed")
    network.heal()
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, hosts.items)
