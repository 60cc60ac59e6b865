"""Writes do not need the master, even if it leaves in the middle of a merge."""

import threading
import time

import pytest

from checkers import assert_holds, load, make_items, wait_tidy
from harness import Crowd, HttpClient, Proxy, encode_command, wait_until

REQUEST_TIMEOUT = 2
WRITERS_EACH, PIPELINE = 4, 200


class MergeGate:
    """Stands between the nodes and the master. A merge is stored before the nodes hear of it, and
    ends only on their heartbeats, so holding those keeps it open."""

    def __init__(self, cluster):
        self.armed = False
        self.caught, self.released = threading.Event(), threading.Event()
        self._record = cluster.flags["state_dir"] / "state.json"
        port = int(cluster.master.url.rpartition(":")[2])
        self.url = Proxy(cluster.sandbox, port, self._admit).url

    def is_merging(self):
        return '"merging"' in self._record.read_text()

    def _admit(self, piece):
        # A node that confirms the merge has it.
        if self.armed and b'"confirmed":true' in piece and self.is_merging():
            self.caught.set()
            self.released.wait(20)
        return True


@pytest.mark.heavy
def test_pipelined_writes_go_on_while_the_master_is_stopped_in_a_merge(sandbox):
    cluster = sandbox.cluster(
        nodes=1, spawn="none", balancers=1, shrink_after="500ms", request_timeout=REQUEST_TIMEOUT,
        hash_seed=1, wait=False,
    )
    gate = MergeGate(cluster)
    nodes = [cluster.start_node(master=gate.url) for _ in range(4)]
    cluster.wait_serving()
    items = make_items(2000)
    load(cluster, items)
    wait_tidy(cluster, copies=2)
    [balancer] = cluster.balancers()

    gate.armed = True
    for node in nodes[2:]:
        cluster.drain(node.id)
    assert gate.caught.wait(20), "no merge began"
    cluster.master.kill()
    gate.released.set()
    assert gate.is_merging()

    # Each writer keeps to one virtual node, so that a busy half could starve the other.
    with HttpClient(balancer["url"]) as client:
        places = client.pipeline(("GET", f"/v1/locate/{tag}") for tag in range(300))
    tags = list({place.json()["virtual_node"]: tag for tag, place in enumerate(places)}.values())
    end = time.monotonic() + 1.5 * REQUEST_TIMEOUT

    async def count_up(client):
        key, count = f"{{{tags[client.number % len(tags)]}}}{client.number}", 0
        while time.monotonic() < end:
            await client.send(encode_command("INCR", key) * PIPELINE)
            for count in range(count + 1, count + PIPELINE + 1):
                assert await client.read_reply() == count
        items[key] = b"%d" % count

    with Crowd(balancer["redis"], WRITERS_EACH * len(tags)) as crowd:
        crowd.run(count_up)

    cluster.restart_master()
    wait_until(lambda: not gate.is_merging(), "the merge to end")
    wait_tidy(cluster, copies=2)
    assert_holds(cluster, items)
