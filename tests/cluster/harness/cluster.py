"""A cluster as its operator sees it. Nodes and balancers are the dictionaries of /v1/cluster."""

import json
import secrets

from .http_client import HttpClient, fetch, key_path
from .processes import is_paused
from .resp_client import RespClient
from .waiting import wait_until


class Cluster:
    def __init__(self, sandbox, secure, flags):
        self.sandbox = sandbox
        self.masters = []
        self.secret = self.token = self.read_token = None
        self.flags = {"balancer_port": 0, "redis_port": 0}
        name = f"cluster-{secrets.token_hex(3)}"
        if "etcd" not in flags:
            self.flags["state_dir"] = sandbox.directory / name
        if secure:
            self.secret, self.token = secrets.token_hex(16), secrets.token_hex(16)
            self.flags["secret_file"] = sandbox.file(f"{name}.secret", self.secret + "\n")
            self.flags["token_file"] = sandbox.file(f"{name}.token", self.token + "\n")
        if flags.pop("with_read_token", False):
            self.read_token = secrets.token_hex(16)
            self.flags["read_token_file"] = sandbox.file(f"{name}.read", self.read_token + "\n")
        self.flags.update(flags)

    # Processes. Keywords are flags, or Sandbox.start_program()'s `wrapper`, `env` and `programs`.

    def start_master(self, **flags):
        """Starts one more master, and does not wait for it."""
        self.masters.append(self._start("master", {**self.flags, **flags}))
        return self.masters[-1]

    def restart_master(self, master=None, **flags):
        """Kills a master if it still runs, and starts it again on its port. Does not wait."""
        master = master or self.master
        master.kill()
        index = self.masters.index(master)
        self.masters[index] = self._start("master", {**master.flags, **flags})
        return self.masters[index]

    def start_node(self, wait=True, **flags):
        """A node started by hand. With `wait`, it has joined and has an `.id`."""
        return self._join("childnode", "nodes", wait, flags)

    def start_balancer(self, wait=True, **flags):
        """The same for a balancer, which also has `.redis`, a HOST:PORT."""
        flags.setdefault("redis_listen", f"127.0.0.1:{self.sandbox.port()}")
        flags.setdefault("token_file", self.flags.get("token_file"))
        balancer = self._join("balancer", "balancers", wait, flags)
        balancer.redis = flags["redis_listen"]
        return balancer

    def _join(self, program, table, wait, flags):
        flags.setdefault("master", ",".join(master.url for master in self.masters))
        flags.setdefault("secret_file", self.flags.get("secret_file"))
        for name in "tls_cert", "tls_key", "tls_ca":
            flags.setdefault(name, self.flags.get(name))
        process = self._start(program, flags)

        def find_id():
            assert process.status is None, f"{process.name} exited: {process.log()}"
            return next((m["id"] for m in self.view()[table] if m["pid"] == process.pid), None)

        if wait:
            process.id = wait_until(find_id, f"{process.name} to join")
        return process

    def _start(self, program, flags):
        flags = {"listen": f"127.0.0.1:{self.sandbox.port()}", **flags}
        process = self.sandbox.start_program(program, **flags)
        scheme = "https" if flags.get("tls_cert") else "http"
        process.flags, process.url = flags, f"{scheme}://{flags['listen']}"
        return process

    # The admin API

    @property
    def master(self):
        """The only master, or else the leader."""
        if len(self.masters) == 1:
            return self.masters[0]
        return wait_until(self.leader, "a leader")

    def leader(self):
        """The master that answers the admin API itself, or None."""
        for master in self.masters:
            if master.status is None and not is_paused(master.pid):
                if fetch("GET", master.url + "/v1/cluster", bearer=self.secret).status == 200:
                    return master
        return None

    def admin(self, method, target, body=None):
        """The master's response to one request. `body` is sent as JSON."""
        content = b"" if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"} if content else {}
        return fetch(method, self.master.url + target, content, headers, bearer=self.secret)

    def view(self, items=None):
        """GET /v1/cluster. Raises OSError while no master answers, so it suits wait_until()."""
        response = self.admin("GET", "/v1/cluster" + (f"?items={items}" if items else ""))
        if response.status in (307, 503):
            raise ConnectionError(f"the master is not ready: {response}")
        return response.expect(200).json()

    def nodes(self, state=None):
        return [node for node in self.view()["nodes"] if state in (None, node["state"])]

    def node(self, node_id):
        """None if the master does not list it."""
        return next((node for node in self.nodes() if node["id"] == node_id), None)

    def balancers(self):
        return self.view()["balancers"]

    def events(self, kind=None):
        events = self.admin("GET", "/v1/events").expect(200).json()["events"]
        return [event for event in events if kind in (None, event["type"])]

    def add_node(self, node_id=None):
        self.admin("POST", "/v1/nodes", {"id": node_id} if node_id else None).expect(202)

    def drain(self, node_id):
        self.admin("DELETE", f"/v1/nodes/{node_id}").expect(202)

    def split(self, position=None):
        """Starts a split of that virtual node, or of the one with the most items."""
        if position is None:
            fullest = max(self.view()["virtual_nodes"], key=lambda entry: entry["items"])
            position = fullest["position"]
        self.admin("POST", f"/v1/virtual-nodes/{position}/split").expect(202)

    # Waiting. Each returns the view that met the condition.

    def wait_for(self, condition, what="a condition", timeout=30.0, interval=0.02):
        """Waits until condition(view) holds."""
        __tracebackhide__ = True
        last = None

        def check():
            nonlocal last
            assert any(master.status is None for master in self.masters), "no master is running"
            last = self.view()
            return condition(last) and last

        return wait_until(check, lambda: f"{what}; the view: {json.dumps(last)}", timeout, interval)

    def wait_settled(self, condition=lambda view: True, timeout=30.0):
        """The master cannot know at once of a death or an overload, and calls itself settled until
        it does: `condition` says what else must hold."""
        __tracebackhide__ = True
        return self.wait_for(
            lambda view: view["settled"] and condition(view), "the cluster to settle", timeout
        )

    def wait_serving(self):
        balancers = int(self.flags.get("balancers", 2))
        view = self.wait_settled(
            lambda view: view["virtual_nodes"] and len(view["balancers"]) >= balancers
        )
        for balancer in view["balancers"]:
            wait_until(lambda: fetch("GET", balancer["url"] + "/ready").status == 200, "/ready")
        return view

    # Clients. `balancer` is an index into balancers(). The sandbox closes them.

    def http(self, balancer=0, **options):
        options.setdefault("bearer", self.token)
        return self.sandbox.own(HttpClient(self.balancers()[balancer]["url"], **options))

    def resp(self, balancer=0, **options):
        options.setdefault("password", self.token)
        return self.sandbox.own(RespClient(self.balancers()[balancer]["redis"], **options))

    def locate(self, key):
        url = self.balancers()[0]["url"] + key_path(key, "locate")
        return fetch("GET", url, bearer=self.token).expect(200).json()

    def primary_of(self, key):
        return self.node(self.locate(key)["primary"])
