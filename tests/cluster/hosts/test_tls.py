"""TLS on every connection."""

import contextlib
import random
import re
import shutil
import socket
import ssl
import subprocess
import threading
import time

import pytest
import redis

from checkers import Registers, Workload, assert_holds, load, make_items
from harness import (
    MIB, Authority, HttpClient, RespClient, RespError, SmallClient, assert_no_failure, build,
    encode_command, fetch, kill, metric, paused, speaking_tls, wait_until,
)
from harness.crowd import raise_file_limit
from harness.network import SUBNET

ALL_PACKETS = socket.htons(3)


def port_of(address):
    return int(address.rpartition(":")[2])


def await_log(process, words):
    wait_until(lambda: words in process.log(), lambda: f"{words!r} in {process.log()}")


def test_commands_of_the_manual_make_a_cluster_that_real_clients_reach(sandbox):
    text = (build.SOURCE / "docs/tls.md").read_text()
    commands = re.search(r"```sh\n(.*?)ringcache-master", text, re.S)[1]
    sandbox.run(["sh", "-ec", commands], cwd=sandbox.directory)
    ca, cert, key = (sandbox.directory / name for name in ("ca.crt", "host.crt", "host.key"))
    with speaking_tls(ssl.create_default_context(cafile=ca)):
        cluster = sandbox.cluster(tls_cert=cert, tls_key=key, tls_ca=ca)
        balancer = cluster.balancers()[0]
    url, port = balancer["url"] + "/v1/keys/colour", port_of(balancer["redis"])
    curl = ["curl", "-fsS", "--noproxy", "*", "--cacert", ca]
    sandbox.run([*curl, "--tls-max", "1.2", "-X", "PUT", "--data-binary", "red", url])
    assert sandbox.run([*curl, url]).stdout == "red"
    assert sandbox.run(["redis-cli", "--tls", "--cacert", ca, "-p", port, "GET", "colour"]
                       ).stdout == "red\n"
    with redis.Redis("localhost", port, ssl=True, ssl_ca_certs=ca, ssl_check_hostname=True) as real:
        assert real.get("colour") == b"red"
    old = sandbox.run(["openssl", "s_client", "-tls1_1", "-cipher", "DEFAULT@SECLEVEL=0",
                       "-connect", f"127.0.0.1:{port}"], input="", check=False)
    assert "alert protocol version" in old.stderr
    assert "rediss://" in cluster.master.output()


@contextlib.contextmanager
def captured():
    """Every packet that crosses the test's own network namespace."""
    packets, stopping = [], threading.Event()

    def listen():
        while not stopping.is_set():
            with contextlib.suppress(TimeoutError):
                packets.append(tap.recv(1 << 17))

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, ALL_PACKETS) as tap:
        tap.settimeout(0.05)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 * MIB)
        listener = threading.Thread(target=listen)
        listener.start()
        try:
            yield packets
        finally:
            stopping.set()
            listener.join()


@pytest.mark.parametrize("secured", [True, False])
def test_capture_of_a_split_and_a_failover_shows_nothing_under_tls(sandbox, network, secured):
    def on_new_host():
        host = network.add_host()
        return {"wrapper": host.wrapper, "listen": f"{host.address}:7001"}

    authority = Authority(sandbox)
    names = ",".join(f"IP:{SUBNET}.{number}" for number in range(1, 6))
    items = {f"telltale-key-{number}": b"telltale-value" for number in range(300)}
    with speaking_tls(authority.context() if secured else None), captured() as packets:
        cluster = sandbox.cluster(secure=True, wait=False, spawn="none", balancers=0,
                                  **on_new_host(),
                                  **(authority.issue("hosts", names) if secured else {}))
        where = on_new_host()
        cluster.start_balancer(redis_listen=where["listen"].replace(":7001", ":7379"), **where)
        for standby in False, False, True:
            cluster.start_node(standby=standby, **on_new_host())
        before = len(cluster.wait_serving()["virtual_nodes"])
        load(cluster, items)
        cluster.split()
        cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > before)
        kill(cluster.primary_of("telltale-key-0")["pid"])
        assert_holds(cluster, items)
    seen = b"".join(packets)
    telltales = [b"telltale-key", b"telltale-value", b"hash_seed", b"HTTP/1.1",
                 cluster.secret.encode(), cluster.token.encode()]
    assert len(seen) > 50_000
    assert [word in seen for word in telltales] == [not secured] * len(telltales)


def test_large_values_long_pipelines_and_a_move_cross_whole(sandbox, authority):
    cluster = sandbox.cluster(**authority.issue("host"))
    rng = random.Random(1)
    sizes = [0, 1, 16383, 16384, 16385, 128 * 1024, 5 * MIB, 15 * MIB]
    items = {**make_items(20_000), **{f"size-{size}": rng.randbytes(size) for size in sizes}}
    load(cluster, items)
    with Workload(cluster, Registers()):
        cluster.split()
        cluster.wait_settled()
    assert_holds(cluster, items)
    assert cluster.http().get(f"size-{15 * MIB}").body == items[f"size-{15 * MIB}"]
    assert_no_failure(cluster)


def test_input_that_waits_inside_tls_is_read_and_an_end_is_told_apart(sandbox, authority):
    """Each burst ends with the socket quiet, at another place in a record."""
    client = sandbox.cluster(client_memory="4M", max_value="1M", **authority.issue("host")).resp()
    for size in range(100_000, 400_000, 7919):
        assert client.pipeline([("SET", "k", "x" * size), *[("STRLEN", "k")] * 500])[-1] == size
    client.send(encode_command("QUIT"))
    assert client.read_to_end() == b"+OK\r\n"


FAULTS = {
    "has expired": lambda sandbox, ours: ours.issue("bad", days=-1),
    "wrong name": lambda sandbox, ours: ours.issue("bad", "DNS:elsewhere.test"),
    "unknown authority": lambda sandbox, ours: {**Authority(sandbox, "other").issue("bad"),
                                                "tls_ca": ours.file},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_certificate_of_a_master_is_refused_by_name(sandbox, authority, fault):
    cluster = sandbox.cluster(wait=False, spawn="none", balancers=0,
                              **FAULTS[fault](sandbox, authority))
    await_log(cluster.start_node(wait=False, **authority.issue("good")), fault)


@pytest.mark.parametrize("fault", FAULTS)
def test_node_with_a_bad_certificate_gets_no_link(sandbox, authority, fault):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=0, **authority.issue("good"))
    balancer = cluster.start_balancer()
    node = cluster.start_node(**FAULTS[fault](sandbox, authority))
    await_log(cluster.master, fault)
    wait_until(lambda: re.search(f"no TLS with {node.url}: .*{fault}",
                                 balancer.log() + cluster.master.log()))
    items = make_items(100)
    load(cluster, items)
    assert_holds(cluster, items)
    assert cluster.node(node.id)["items"] == 0


def test_without_tls_ca_the_systems_authorities_vouch(sandbox, authority):
    flags = {**authority.issue("host"), "tls_ca": None}
    cluster = sandbox.cluster(env={"SSL_CERT_FILE": str(authority.file)}, **flags)
    cluster.http().put("colour", "red").expect(201)
    await_log(cluster.start_node(wait=False), "unknown authority")


@pytest.mark.parametrize("change, words", [
    ({"tls_key": "other.key"}, "does not match"),
    ({"tls_key": "host.crt"}, "--tls-key .* does not hold a private key"),
    ({"tls_cert": "absent"}, "cannot read --tls-cert .*No such file"),
    ({"tls_ca": "host.key"}, "--tls-ca .* does not hold"),
    ({"tls_key": None}, "--tls-cert needs --tls-key"),
    ({"tls_cert": None, "tls_key": None}, "--tls-ca needs --tls-cert"),
    ({"tls_cert": None, "tls_key": None, "tls_ca": None}, "--master: .* needs --tls-cert"),
])
def test_bad_files_are_named_at_the_start(sandbox, authority, change, words):
    authority.issue("other")
    flags = {**authority.issue("host"),
             **{flag: name and sandbox.directory / name for flag, name in change.items()}}
    node = sandbox.start_program("childnode", master=f"https://127.0.0.1:{sandbox.port()}", **flags)
    assert node.wait() == 2 and re.search(words, node.log())


def test_plain_client_of_a_tls_port_is_told(sandbox, authority):
    cluster = sandbox.cluster(**authority.issue("host"))
    balancer = cluster.balancers()[0]
    with speaking_tls(None):
        assert fetch("GET", balancer["url"]).expect(400).json()["error"] == "tls_required"
        with RespClient(balancer["redis"]) as client:
            assert client.call("PING") == RespError(
                "ERR this port speaks only TLS: use rediss://, or redis-cli --tls")
    await_log(cluster.master, "it speaks in the clear")
    plain = cluster.start_node(wait=False, master=cluster.master.url.replace("https", "http"),
                               tls_cert=None, tls_key=None, tls_ca=None)
    await_log(plain, "speaks only TLS")


def test_tls_client_of_a_plain_port_is_told(sandbox):
    cluster, authority = sandbox.cluster(), Authority(sandbox)
    balancer = cluster.balancers()[0]
    for address in balancer["url"], balancer["redis"]:
        with speaking_tls(authority.context()), pytest.raises(ssl.SSLError):
            RespClient(address)
    await_log(cluster.master, "it speaks TLS, and this process has no --tls-cert")
    await_log(cluster.start_node(wait=False, **authority.issue("host")), "it does not speak TLS")


def test_clients_need_a_certificate_and_the_master_and_probes_none(sandbox, authority):
    clients = Authority(sandbox, "clients")
    cluster = sandbox.cluster(secure=True, tls_client_ca=clients.file, **authority.issue("host"))
    with speaking_tls(authority.context(clients.issue("friend"))):
        cluster.http().put("colour", "red").expect(201)
        assert cluster.resp().call("GET", "colour") == b"red"
    http = cluster.http()
    assert http.get("colour").expect(403).json()["error"] == "certificate_required"
    http.request("GET", "/metrics").expect(403)
    http.request("GET", "/ready").expect(200)
    with pytest.raises(OSError):
        cluster.resp()
    assert not http.socket.session.has_ticket
    for connect in cluster.resp, lambda: HttpClient(url).get("colour"):
        url = cluster.balancers()[0]["url"]
        with speaking_tls(authority.context(authority.issue("stranger"))), pytest.raises(OSError):
            connect()
    await_log(cluster.master, "unknown authority")


def test_replaced_files_are_picked_up_and_bad_ones_are_not(sandbox, authority):
    flags = authority.issue("host", days=10)
    cluster = sandbox.cluster(**flags)
    members = [{"url": cluster.master.url}, *cluster.balancers(), *cluster.nodes()]

    def await_all(name, condition):
        wait_until(lambda: all(condition(metric(each, name)) for each in members), name)

    def days(expiry):
        return round((expiry - time.time()) / 86400)

    with SmallClient(cluster):
        shutil.copy(authority.issue("next", days=20)["tls_cert"], flags["tls_cert"])
        await_all("tls_files_unusable", bool)
        await_all("tls_certificate_expiry_timestamp_seconds", lambda expiry: days(expiry) == 10)
        await_log(cluster.master, "the old TLS files stay in use: the key in --tls-key")
        shutil.copy(sandbox.directory / "next.key", flags["tls_key"])
        await_all("tls_certificate_expiry_timestamp_seconds", lambda expiry: days(expiry) == 20)
        assert ("commonName", "next") in cluster.resp().socket.getpeercert()["subject"][0]
        authority.issue("host", days=-1)
        await_log(cluster.master, "has expired")
        Authority(sandbox, "other").issue("host")
        await_log(cluster.master, "others would refuse this process")
        assert cluster.resp().call("PING") == "PONG"
    assert_no_failure(cluster)


def test_flood_of_key_updates_ends_its_connection(sandbox, authority):
    """They wait whole at a paused balancer, so that one read finds them all."""
    cluster = sandbox.cluster(failure_timeout="30s", **authority.issue("host"))
    balancer = cluster.balancers()[0]
    client = sandbox.start(["openssl", "s_client", "-connect", balancer["redis"]],
                           stdin=subprocess.PIPE)
    with client.stdin as keyboard:
        def type_line(line, condition):
            keyboard.write(line)
            keyboard.flush()
            wait_until(condition, interval=0.002)

        type_line(b"k\n", lambda: "KEYUPDATE" in client.log())
        type_line(b"ping\n", lambda: "+PONG" in client.output())
        with paused(balancer["pid"]):
            for count in range(2, 30):
                type_line(b"k\n", lambda: client.log().count("KEYUPDATE") == count)
        client.wait()
    assert cluster.resp().call("PING") == "PONG"


def test_handshakes_that_never_finish_take_no_seat_and_make_way(sandbox, authority):
    cluster = sandbox.cluster(max_clients=10, **authority.issue("host"))
    balancer = cluster.balancers()[0]
    hello = authority.client_hello()
    with SmallClient(cluster) as small, contextlib.ExitStack() as stalled:
        raise_file_limit()
        for address in balancer["redis"], cluster.master.url:
            for number in range(1200):
                client = socket.create_connection(("127.0.0.1", port_of(address)))
                stalled.enter_context(client).sendall([hello, hello[:20], b""][number % 3])
        assert cluster.resp().call("PING") == "PONG"
        small.advance()
        assert metric(balancer, "tls_failed_handshakes_total") >= 1200 - 1024
        assert_no_failure(cluster)
