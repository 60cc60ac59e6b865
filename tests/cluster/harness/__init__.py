"""Runs real ringcache processes for tests, and talks to them. Standard library only.

    def test_value_outlives_its_primary(sandbox):
        cluster = sandbox.cluster(nodes=3, failure_timeout="1s")   # keywords are master flags
        assert cluster.http(0).put("colour", b"red").status == 201
        kill(cluster.primary_of("colour")["pid"])
        assert cluster.resp(1).call("GET", "colour") == b"red"

sandbox.py      owns a test's processes, ports, files and connections, and cleans up after it
cluster.py      masters, hand-started nodes and balancers, the admin API, wait_settled()
http_client.py  a keep-alive HTTP/1.1 client that can pipeline, or send raw bytes
resp_client.py  the same for RESP2 and RESP3
processes.py    one process; kill(), pause(), resume() and measurements by pid
crowd.py        thousands of clients with large requests or replies, and one small client beside
health.py       assert_no_failure(), metric(), and the bounds on each process's memory
traffic.py      a steady load in the background
authority.py    certificates, and speaking_tls()
clocks.py       a wrong wall clock for one process
etcd.py         etcd on loopback
proxy.py        a TCP proxy that can hold or cut what passes
network.py      hosts in network namespaces, and partitions between them
waiting.py      wait_until()
build.py        where the programs are: $RINGCACHE_TEST_BUILD, a meson build folder
"""

from . import build
from .authority import Authority, speaking_tls
from .cluster import Cluster
from .crowd import Crowd, SmallClient
from .etcd import Etcd
from .health import MIB, MemoryBounds, assert_no_failure, metric
from .http_client import HttpClient, encode_request, fetch, key_path
from .processes import (
    cpu_seconds, is_running, kill, pause, paused, resident_bytes, resume, throttled,
)
from .proxy import Proxy, start_behind_proxy
from .resp_client import RespClient, RespError, encode_command
from .sandbox import Sandbox
from .traffic import Traffic
from .waiting import wait_until

__all__ = [
    "MIB", "Authority", "Cluster", "Crowd", "Etcd", "HttpClient", "MemoryBounds", "Proxy",
    "RespClient", "RespError", "Sandbox", "SmallClient", "Traffic", "assert_no_failure", "build",
    "cpu_seconds", "encode_command", "encode_request", "fetch", "is_running", "key_path", "kill",
    "metric", "pause", "paused", "resident_bytes", "resume", "speaking_tls", "start_behind_proxy",
    "throttled",
    "wait_until",
]
