"""ringcache and its peers, started like for like: one process in front, and behind it two
single-threaded servers that keep one copy, with nothing written to disk."""

import ctypes
import getpass
import json
import re
import socket
import time
from dataclasses import dataclass
from typing import Callable, Optional

import load
from harness import Cluster, RespClient, build, fetch, wait_until


@dataclass
class Service:
    name: str
    pids: list  # of every process that works for it
    redis: str = ""  # HOST:PORT
    url: str = ""
    get_path: str = ""  # formats, for a key's number
    put_path: str = ""
    hits: Optional[Callable[[], int]] = None  # so far, as its servers count them
    cluster: Optional[Cluster] = None

    def cpu_seconds(self, pids=None):
        """From each process's own clock, which counts nanoseconds where /proc/PID/stat counts
        ticks, and keeps the time of threads that have ended."""
        return sum(time.clock_gettime(cpu_clock_of(pid)) for pid in pids or self.pids)


def cpu_clock_of(pid):
    clock = ctypes.c_int()
    error = ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock))
    assert not error, f"process {pid} has gone"
    return clock.value


def port_of(address):
    return address.rpartition(":")[2]


def start_listener(sandbox, port, argv):
    process = sandbox.start(argv, cwd=sandbox.directory)
    wait_until(lambda: socket.create_connection(("127.0.0.1", port)).close() is None,
               lambda: f"{argv[0]} to listen: {process.output()}{process.log()}", timeout=10)
    return process.pid


def ringcache(sandbox, name="ringcache", **flags):
    flags = {"balancers": 1, "nodes": 2, "copies": 1, "node_memory": "1G", **flags}
    cluster = sandbox.cluster(**{"max_nodes": flags["nodes"], **flags})
    balancer, nodes = cluster.balancers()[0], cluster.nodes()

    def hits():
        pages = "".join(fetch("GET", node["url"] + "/metrics").text for node in nodes)
        return sum(map(int, re.findall(r"^ringcache_\w*hits_total (\d+)", pages, re.MULTILINE)))

    pids = [cluster.master.pid, balancer["pid"], *(node["pid"] for node in nodes)]
    path = f"/v1/keys/{load.KEY}"
    return Service(name, pids, balancer["redis"], balancer["url"], path, path, hits, cluster)


def builds():
    """This build and the last release, optimised alike: by name, each one's `programs`."""
    reason = build.why_no_release()
    assert not reason, f"the last release cannot be built: {reason}"
    return {"this build": None, build.RELEASE: build.release(build.option("optimization"))}


def redis(sandbox, *options, tls=None):
    """`tls` is from Authority.issue()."""
    port = sandbox.port()
    if tls:
        options += ("--port", 0, "--tls-port", port, "--tls-auth-clients", "no",
                    "--tls-cert-file", tls["tls_cert"], "--tls-key-file", tls["tls_key"])
    pid = start_listener(sandbox, port, [
        "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", *options,
    ])

    def hits():
        with RespClient(f"127.0.0.1:{port}") as client:
            return int(re.search(rb"keyspace_hits:(\d+)", client.call("INFO", "stats"))[1])

    return Service("one Redis, direct", [pid], f"127.0.0.1:{port}", hits=hits)


def twemproxy(sandbox):
    servers, port = [redis(sandbox), redis(sandbox)], sandbox.port()
    configuration = sandbox.file("nutcracker.yml", f"""\
pool:
  listen: 127.0.0.1:{port}
  redis: true
  hash: murmur
  distribution: ketama
  preconnect: true
  servers:
    - {servers[0].redis}:1
    - {servers[1].redis}:1
""")
    pid = start_listener(sandbox, port, [
        "nutcracker", "-c", configuration, "-a", "127.0.0.1", "-s", sandbox.port(),
    ])
    return Service("twemproxy + Redis", [pid, *servers[0].pids, *servers[1].pids],
                   f"127.0.0.1:{port}", hits=lambda: sum(server.hits() for server in servers))


def webdis(sandbox):
    """It cannot shard, so it has one Redis."""
    server, port = redis(sandbox), sandbox.port()
    configuration = sandbox.file("webdis.json", json.dumps({
        "redis_host": "127.0.0.1", "redis_port": int(port_of(server.redis)),
        "http_host": "127.0.0.1", "http_port": port, "threads": 1, "daemonize": False,
        "verbosity": 0, "logfile": str(sandbox.directory / "webdis.log"),
    }))
    pid = start_listener(sandbox, port, ["webdis", configuration])
    return Service("webdis + Redis", [pid, *server.pids], server.redis, f"http://127.0.0.1:{port}",
                   f"/GET/{load.KEY}.txt", f"/SET/{load.KEY}")


def memcached(sandbox):
    """Returns its pid and its address."""
    port = sandbox.port()
    pid = start_listener(sandbox, port, [
        "memcached", "-l", "127.0.0.1", "-p", port, "-t", 1, "-m", 1024, "-I", "2m",
        "-u", getpass.getuser(),
    ])
    return pid, f"127.0.0.1:{port}"


def nginx(sandbox, keys, size):
    """It can only read from memcached, so it comes filled. Both servers get every key, which
    spares the loader from imitating nginx's hash; each is still asked for only its half."""
    (pids, addresses), port = zip(memcached(sandbox), memcached(sandbox)), sandbox.port()
    for address in addresses:
        load.fill_memcached(address, keys, size)
    temporary = "".join(f"{kind}_temp_path {kind};\n"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    configuration = sandbox.file("nginx.conf", f"""\
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections 1024; }}
http {{
    {temporary}
    access_log off;
    keepalive_requests 1000000000;
    upstream cache {{
        hash $memcached_key consistent;
        server {addresses[0]};
        server {addresses[1]};
        keepalive 128;
        keepalive_requests 1000000000;
    }}
    server {{
        listen 127.0.0.1:{port};
        location / {{
            set $memcached_key $arg_key;
            memcached_buffer_size {'128k' if size > 4096 else '4k'};
            memcached_pass cache;
        }}
    }}
}}
""")
    pid = start_listener(sandbox, port, [
        "nginx", "-p", sandbox.directory, "-c", configuration, "-e", "stderr",
    ])
    return Service("nginx + memcached", [pid, *pids], url=f"http://127.0.0.1:{port}",
                   get_path=f"/?key={load.KEY}")
