"""Several masters on etcd. Losing a leader in mid-split, and all of etcd, are in failures/."""

import base64
import contextlib
import json
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness import fetch, kill, paused, wait_until

STATE_KEY = base64.b64encode(b"/ringcache/default/state").decode()


def pids_of(view):
    return {member["pid"] for member in view["nodes"] + view["balancers"]}


def stored_state(etcd):
    reply = fetch("POST", etcd.urls + "/v3/kv/range", json.dumps({"key": STATE_KEY})).json()
    return reply.get("kvs", [None])[0]


def wait_following(master, leader):
    wait_until(lambda: fetch("GET", master.url + "/v1/cluster").headers.get("location")
               == leader.url + "/v1/cluster", f"{master.name} to follow")


class Middleman(ThreadingHTTPServer):
    """Passes requests on to etcd. `on_write` may take over those that write the state: it gets the
    body, and the master gets no answer. With `cut` set, nothing passes."""

    cut = False
    on_write = None

    def __init__(self, sandbox, etcd):
        super().__init__(("127.0.0.1", sandbox.port()), self.Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self._etcd = etcd.urls
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        sandbox.own(self)

    def forward(self, body, path="/v3/kv/txn"):
        return fetch("POST", self._etcd + path, body)

    def close(self):
        self.shutdown()
        self.server_close()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            hook = self.server.on_write
            if hook and b"request_put" in body and STATE_KEY.encode() in body:
                hook(body)
            elif not self.server.cut:
                with contextlib.suppress(OSError):
                    reply = self.server.forward(body, self.path)
                    self.wfile.write(b"HTTP/1.0 %d \r\n\r\n%s" % (reply.status, reply.body))


def test_followers_redirect_spawn_nothing_and_take_over_at_a_clean_stop(sandbox):
    cluster = sandbox.cluster(masters=3, etcd=sandbox.etcd().urls)
    old, children = cluster.master, pids_of(cluster.view())
    for follower in set(cluster.masters) - {old}:
        wait_following(follower, old)
        reply = fetch("POST", follower.url + "/v1/nodes")
        assert (reply.status, reply.headers["location"]) == (307, old.url + "/v1/nodes")
        assert fetch("GET", follower.url + "/ready").status == 503
        assert "ringcache_leader 0" in fetch("GET", follower.url + "/metrics").text
    assert set(sandbox.pids("childnode") + sandbox.pids("balancer")) == children
    last_event = cluster.events()[-1]["id"]

    assert old.stop(signal.SIGTERM) == 0
    # Sooner than the lease could have run out.
    new = wait_until(cluster.leader, "a successor", timeout=2.4)
    assert pids_of(cluster.wait_settled()) == children
    [changed] = cluster.events("leader_changed")
    assert changed["leader"] == new.url and changed["id"] > last_event


def test_children_find_a_master_that_started_after_them(sandbox):
    cluster = sandbox.cluster(etcd=sandbox.etcd().urls, failure_timeout="1s")
    first, children = cluster.master, pids_of(cluster.view())
    wait_following(cluster.start_master(), first)

    def heartbeats():
        text = fetch("GET", first.url + "/metrics").text
        return int(text.split("\nringcache_heartbeats_received_total ")[1].split()[0])

    enough = heartbeats() + 4 * len(children)
    wait_until(lambda: heartbeats() >= enough, "the children to be told")
    first.stop()
    assert pids_of(cluster.wait_settled()) == children and not cluster.events("node_failed")


def test_masters_move_to_another_member_of_etcd(sandbox):
    etcd = sandbox.etcd(members=3)
    cluster = sandbox.cluster(masters=3, etcd=etcd.urls, nodes=1, balancers=1)
    with paused(etcd.members[0].pid):
        kill(cluster.nodes()[0]["pid"])
        cluster.wait_settled(lambda view: any(node["id"] != "n1" for node in view["nodes"]))
    assert cluster.http().put("colour", b"red").status == 201


def test_write_whose_answer_is_lost_is_recognised_as_done(sandbox):
    etcd = sandbox.etcd()
    middleman = Middleman(sandbox, etcd)
    cluster = sandbox.cluster(etcd=middleman.url, nodes=1, balancers=0)
    outcomes = []

    def lose_the_answer(body):
        middleman.on_write = None
        outcomes.append(middleman.forward(body).json().get("succeeded"))

    middleman.on_write = lose_the_answer
    cluster.add_node()
    assert len(cluster.wait_settled()["nodes"]) == len(sandbox.pids("childnode")) == 2
    assert outcomes == [True] and len(cluster.events("leader_changed")) == 1


def test_delayed_write_of_a_deposed_leader_changes_nothing(sandbox):
    etcd = sandbox.etcd()
    middleman = Middleman(sandbox, etcd)
    cluster = sandbox.cluster(etcd=middleman.url, nodes=1, balancers=0)
    old, held = cluster.master, []
    middleman.on_write = held.append
    cluster.add_node()
    wait_until(lambda: held, "a write")
    middleman.cut = True

    # It stops answering heartbeats by its own clock, before etcd could elect another.
    new = cluster.start_master(etcd=etcd.urls)
    wait_until(lambda: fetch("GET", new.url + "/v1/cluster").status == 200, "a successor")
    assert fetch("POST", old.url + "/internal/heartbeat", b"{}").status == 503

    cluster.wait_settled()
    before = stored_state(etcd)
    assert not middleman.forward(held[0]).json().get("succeeded")
    assert stored_state(etcd) == before
    assert len(cluster.nodes()) == len(sandbox.pids("childnode")) == 1
    assert len(sandbox.pids("master")) == 2


def test_stop_without_keeping_children_removes_the_state_and_damage_is_refused(sandbox):
    etcd = sandbox.etcd()
    cluster = sandbox.cluster(etcd=etcd.urls, nodes=1, env={"RINGCACHE_KEEP_CHILDREN": "off"})
    assert stored_state(etcd)
    assert cluster.master.stop() == 0
    assert stored_state(etcd) is None and sandbox.pids() == [etcd.members[0].pid]

    fetch("POST", etcd.urls + "/v3/kv/put", json.dumps({"key": STATE_KEY, "value": "e30="}))
    damaged = stored_state(etcd)
    master = cluster.restart_master()
    assert master.wait() == 1 and "/ringcache/default/state is damaged" in master.log()
    assert stored_state(etcd) == damaged


def make_certificate(sandbox, name, *more):
    certificate, key = (sandbox.directory / f"{name}.{suffix}" for suffix in ("pem", "key"))
    sandbox.run([
        "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate,
        "-keyout", key, *more,
    ])
    return certificate, key


@pytest.fixture
def secure_etcd(sandbox):
    """The flags with which a master can use it."""
    ca, ca_key = make_certificate(sandbox, "ca")
    server, server_key = make_certificate(sandbox, "server", "-CA", ca, "-CAkey", ca_key)
    client, client_key = make_certificate(sandbox, "client", "-CA", ca, "-CAkey", ca_key)
    url, peer = f"https://127.0.0.1:{sandbox.port()}", f"http://127.0.0.1:{sandbox.port()}"
    sandbox.start([
        "etcd", f"--data-dir={sandbox.directory}/etcd", f"--listen-client-urls={url}",
        f"--advertise-client-urls={url}", f"--listen-peer-urls={peer}", f"--cert-file={server}",
        f"--key-file={server_key}", f"--trusted-ca-file={ca}", "--client-cert-auth",
        f"--initial-advertise-peer-urls={peer}", f"--initial-cluster=default={peer}",
    ])
    return {"etcd": url, "etcd_ca": ca, "etcd_cert": client, "etcd_key": client_key}


def test_https_needs_the_right_authority_and_a_client_certificate(sandbox, secure_etcd):
    sandbox.cluster(nodes=1, balancers=0, **secure_etcd)
    stranger, _ = make_certificate(sandbox, "stranger")
    for wrong in [{"etcd_ca": stranger}, {"etcd_cert": None, "etcd_key": None}]:
        master = sandbox.cluster(wait=False, **{**secure_etcd, **wrong}).master
        wait_until(lambda: f"etcd at {secure_etcd['etcd']}" in master.log(), "the complaint")
        assert fetch("GET", master.url + "/v1/cluster").status == 503


@pytest.mark.parametrize("status, body", [
    (429, {"code": 8, "message": "etcdserver: the cause"}),  # 3.6
    (429, {"code": 8, "error": "etcdserver: the cause"}),
    (200, {"error": {"code": 14, "message": "etcdserver: the cause"}}),  # a streaming call
])
def test_cause_is_logged_from_each_form_of_error(sandbox, status, body):
    class Refuser(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Refuser) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        master = sandbox.cluster(wait=False, etcd=f"http://127.0.0.1:{server.server_port}").master
        wait_until(lambda: "trying again" in master.log(), "the complaint")
        server.shutdown()
    assert "etcdserver: the cause" in master.log()


def test_etcd_without_its_json_gateway_is_named_as_such(sandbox):
    sandbox.environment["ETCD_ENABLE_GRPC_GATEWAY"] = "false"
    master = sandbox.cluster(wait=False, etcd=sandbox.etcd().urls).master
    wait_until(lambda: "trying again" in master.log(), "the complaint")
    assert "enable-grpc-gateway" in master.log()
