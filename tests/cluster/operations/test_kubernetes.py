"""What can be checked of deploy/kubernetes without Kubernetes: the manifests' settings on real
processes, and the spawn command against a stand-in for the API server."""

import http.server
import json
import os
import re
import signal
import socket
import ssl
import threading

import pytest
import yaml

from harness import Cluster, build, fetch, wait_until

pytestmark = pytest.mark.unsanitized

MANIFESTS = build.SOURCE / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((MANIFESTS / "kustomization.yaml").read_text())
OBJECTS = {
    (entry["kind"], entry["metadata"]["name"]): entry
    for file in KUSTOMIZATION["resources"]
    for entry in yaml.safe_load_all((MANIFESTS / file).read_text())
}
WORKLOADS = {
    "master": OBJECTS["StatefulSet", "ringcache-master"],
    "childnode": OBJECTS["StatefulSet", "ringcache-node"],
    "balancer": OBJECTS["Deployment", "ringcache-balancer"],
}


def container_of(program):
    container, = WORKLOADS[program]["spec"]["template"]["spec"]["containers"]
    assert container["command"] == [f"ringcache-{program}"]
    return container


def environment_of(program):
    """The variables whose values the manifests give."""
    shared = KUSTOMIZATION["configMapGenerator"][-1]["literals"]
    own = {entry["name"]: entry["value"] for entry in container_of(program)["env"]
           if "value" in entry}
    return {**dict(line.split("=", 1) for line in shared), **own}


class ScaleHandler(http.server.BaseHTTPRequestHandler):
    """The scale subresource of the one StatefulSet that the masters' Role names."""

    def do_GET(self):
        api = self.server
        self.answer(200, {"metadata": {"resourceVersion": str(api.version)},
                          "spec": {"replicas": api.replicas},
                          "status": {"replicas": api.pods or api.replicas}})
        if api.rival:
            api.replicas, api.version, api.rival = api.rival, api.version + 1, None

    def do_PATCH(self):
        api = self.server
        patch = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.headers["Content-Type"] != "application/merge-patch+json":
            self.answer(415, {})
        elif patch["metadata"]["resourceVersion"] != str(api.version):
            self.answer(409, {})
        else:
            api.replicas, api.version = patch["spec"]["replicas"], api.version + 1
            self.answer(200, {})

    def answer(self, status, body):
        rule, = OBJECTS["Role", "ringcache-scale-nodes"]["rules"]
        path = f"/apis/apps/v1/namespaces/ringcache/statefulsets/{rule['resourceNames'][0]}/scale"
        allowed = (self.path == path and self.command.lower() in rule["verbs"]
                   and self.headers["Authorization"] == "Bearer account-token")
        content = json.dumps(body).encode()
        self.send_response(status if allowed else 403)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content)


@pytest.fixture
def api(sandbox, request):
    """Has `.replicas`, `.pods` if there are more of those, and the `.environment` of a pod.
    Another writer sets the replicas to `.rival` just after the next read."""
    host = getattr(request, "param", "127.0.0.1")

    class Server(http.server.HTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, 0), ScaleHandler)
    except OSError as error:
        pytest.skip(f"this machine has no {host}: {error}")
    certificate, key = sandbox.directory / "ca.crt", sandbox.directory / "key"
    sandbox.run([
        "openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=api",
        "-addext", f"subjectAltName=IP:{host}", "-out", certificate, "-keyout", key,
    ])
    sandbox.file("token", "account-token")
    sandbox.file("namespace", KUSTOMIZATION["namespace"])
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.replicas, server.version, server.rival, server.pods = 1, 1, None, None
        server.environment = {
            "SERVICE_ACCOUNT": str(sandbox.directory),
            "KUBERNETES_SERVICE_HOST": host,
            "KUBERNETES_SERVICE_PORT": str(server.server_port),
        }
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("program", WORKLOADS)
def test_container_sets_real_flags_and_listens_on_its_ports(sandbox, program):
    container, environment = container_of(program), environment_of(program)
    usage = sandbox.run([build.program(program), "--help"]).stdout
    for name in re.findall(r"RINGCACHE_(\w+)", " ".join(e["name"] for e in container["env"])):
        assert f"  --{name.lower().replace('_', '-')} " in usage
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    listeners = {"http": "RINGCACHE_LISTEN", "redis": "RINGCACHE_REDIS_LISTEN"}
    assert all(environment[listeners[name]] == f"0.0.0.0:{port}" for name, port in ports.items())
    labels = WORKLOADS[program]["spec"]["template"]["metadata"]["labels"]
    service, = (entry["spec"] for (kind, _), entry in OBJECTS.items()
                if kind == "Service" and entry["spec"]["selector"] == labels)
    assert {port["name"]: port["port"] for port in service["ports"]} == ports


@pytest.mark.parametrize("wanted, rival, end", [(3, None, 3), (1, None, 2), (3, 5, 5), (4, 3, 4)])
def test_spawn_command_raises_the_replicas_and_never_lowers_them(sandbox, api, wanted, rival, end):
    api.replicas, api.rival = 2, rival
    sandbox.run([MANIFESTS / "scale-nodes.sh", "ringcache-node"],
                {**api.environment, "RINGCACHE_NODES_WANTED": str(wanted)})
    assert api.replicas == end


@pytest.mark.parametrize("api", ["::1"], indirect=True)
def test_spawn_command_reaches_an_api_on_ipv6(sandbox, api):
    sandbox.run([MANIFESTS / "scale-nodes.sh", "ringcache-node"],
                {**api.environment, "RINGCACHE_NODES_WANTED": "3"})
    assert api.replicas == 3


@pytest.mark.parametrize("replicas, end", [(2, 3), (3, 4)], ids=["scaled down", "restarted"])
def test_draining_pod_counts_only_if_it_keeps_its_place(sandbox, api, replicas, end):
    """Of three pods, one drains, slowly; and then another node is wanted."""
    ran = sandbox.directory / "ran"
    command = f"'{MANIFESTS}/scale-nodes.sh' ringcache-node && touch {ran}"
    cluster = sandbox.cluster(wait=False, nodes=0, balancers=1, spawn_command=command,
                              migration_rate="1K", env=api.environment)
    cluster.wait_for(bool, "the master")
    nodes = [cluster.start_node() for _ in range(3)]
    cluster.wait_serving()
    cluster.resp().pipeline(("SET", f"key{number}", "x" * 1000) for number in range(1000))
    ran.unlink(missing_ok=True)
    api.replicas, api.pods = replicas, 3
    nodes[2].send_signal(signal.SIGTERM)
    wait_until(lambda: cluster.nodes("draining"), "the drain")
    cluster.add_node()
    wait_until(ran.exists, "the command")
    assert api.replicas == end


def test_apply_by_itself_restarts_one_workload_at_most():
    rolling = [name for (kind, name), entry in OBJECTS.items()
               if kind in ("Deployment", "StatefulSet")
               and entry["spec"].get("updateStrategy") != {"type": "OnDelete"}]
    assert rolling == ["ringcache-balancer"]


# Two pods in each set. Master 0 leads, node 1 is up to date, and $UNSETTLED_BY never settles.
KUBECTL = """#!/bin/sh
shift 2
case $* in
"get pods"*) echo "${4#app=}-0 ${4#app=}-1" ;;
get*Ready*) echo True ;;
get*node-1*) echo new ;;
get*revision-hash*) echo old ;;
get*) echo new ;;
exec*/ready) [ "$2" = ringcache-master-0 ] ;;
exec*) grep -q "$UNSETTLED_BY" "$NOTES" && echo false || echo true ;;
patch*) echo "$1 $6" >>"$NOTES" ;;
*) echo "$1 $2" >>"$NOTES" ;;
esac
"""
UPGRADE_STEPS = [
    'patch {"spec":{"paused":true}}', "apply --kustomize",
    *(f"delete pod/ringcache-{pod}" for pod in "etcd-0 etcd-1 master-1 master-0 node-0".split()),
    'patch {"spec":{"paused":false}}', "rollout status",
]


@pytest.mark.parametrize("unsettled_by, steps", [("nothing", 9), ("master-1", 5)])
def test_upgrade_goes_pod_by_pod_while_the_cluster_settles(sandbox, unsettled_by, steps):
    sandbox.file("kubectl", KUBECTL).chmod(0o700)
    assert os.access(sandbox.directory / "kubectl", os.X_OK), "a real kubectl would be run"
    notes = sandbox.directory / "notes"
    done = sandbox.run([MANIFESTS / "upgrade.sh"], check=False, env={
        "PATH": f"{sandbox.directory}:{os.environ['PATH']}", "NOTES": str(notes),
        "KUBECONFIG": os.devnull, "UNSETTLED_BY": unsettled_by, "STEP_SECONDS": "0",
    })
    assert notes.read_text().splitlines() == UPGRADE_STEPS[:steps], done.stderr
    assert (done.returncode == 0) == (steps == len(UPGRADE_STEPS))


def test_spawn_command_fails_when_the_api_refuses_it(sandbox, api):
    done = sandbox.run([MANIFESTS / "scale-nodes.sh", "another-set"],
                       {**api.environment, "RINGCACHE_NODES_WANTED": "3"}, check=False)
    assert done.returncode != 0 and "403" in done.stderr


def test_manifests_settings_make_a_cluster_that_scales_and_drains(sandbox, api):
    """Flags replace the addresses and paths, and this test plays the StatefulSet's controller."""
    def pod(program):
        return {"env": {**environment_of(program), **api.environment}, "advertise": "127.0.0.1"}

    command = environment_of("master")["RINGCACHE_SPAWN_COMMAND"]
    cluster = Cluster(sandbox, True, {"etcd": sandbox.etcd().urls, "balancers": 0})
    master = cluster.start_master(
        spawn_command=command.replace("/scripts", f"'{MANIFESTS}'"), **pod("master")
    )
    balancer = cluster.start_balancer(**pod("balancer"))
    nodes = []

    def has_active_nodes(count):
        def check(view):
            while len(nodes) < api.replicas:
                nodes.append(cluster.start_node(wait=False, **pod("childnode")))
            return view["settled"] and len(cluster.nodes("active")) == count
        return check

    cluster.wait_for(has_active_nodes(3), "the first nodes")
    for program, process in {"master": master, "balancer": balancer, "childnode": nodes[0]}.items():
        for probe in ("readinessProbe", "livenessProbe"):
            url = process.url + container_of(program)[probe]["httpGet"]["path"]
            wait_until(lambda: fetch("GET", url).status == 200, url)

    client, keys = cluster.resp(), [f"key{number}" for number in range(200)]
    client.pipeline(("SET", key, key) for key in keys)
    cluster.add_node()
    cluster.wait_for(has_active_nodes(4), "a fourth node")
    assert nodes[0].stop(signal.SIGTERM) == 0
    assert client.call("MGET", *keys) == [key.encode() for key in keys]
    assert api.replicas == 4 and not cluster.events("failover")
