"""What must stay true of a cluster under stress: no false failure, and bounded memory."""

import re

from .http_client import fetch
from .processes import resident_bytes

MIB = 1024 * 1024
DEFAULT_CLIENT_MEMORY = 256 * MIB
FAILURE_EVENTS = {
    "node_failed", "node_unreachable", "copy_dropped", "failover", "move_failed", "data_lost",
}


def assert_no_failure(cluster):
    __tracebackhide__ = True
    failures = [event["message"] for event in cluster.events() if event["type"] in FAILURE_EVENTS]
    assert not failures, f"a healthy cluster reported {failures}"


class MemoryBounds:
    """The most that each of the present processes may ever have had resident. `oversized` is the
    size of the one request or reply that may come on top."""

    def __init__(self, cluster, client_memory=DEFAULT_CLIENT_MEMORY, oversized=0):
        view = cluster.view()
        self._bounds = [
            (balancer, client_memory + 100 * MIB + oversized) for balancer in view["balancers"]
        ] + [
            (node, node["memory_limit"] * 5 // 4 + 50 * MIB + oversized) for node in view["nodes"]
        ]

    def __str__(self):
        return "peak MiB: " + ", ".join(
            f"{name} {peak // MIB} of {bound // MIB}" for name, peak, bound in self._measure()
        )

    def check(self):
        __tracebackhide__ = True
        within = all(peak <= bound for _, peak, bound in self._measure())
        assert within, str(self)

    def _measure(self):
        return [
            (member["id"], resident_bytes(member["pid"], peak=True), bound)
            for member, bound in self._bounds
        ]


def metric(process, name):
    """One figure from the /metrics of a process that has a "url"."""
    page = fetch("GET", process["url"] + "/metrics").expect(200).text
    return float(re.search(rf"^ringcache_{name} (\S+)$", page, re.MULTILINE)[1])
