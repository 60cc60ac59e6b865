"""The upgrade of docs/deployment.md: every process is replaced, one at a time, under load."""

import json
import os
import random
import signal

import pytest

from checkers import (
    CUT_OFF, REFUSED, CasCounter, Counter, PushedList, Registers, Workload, assert_holds, load,
    make_items, wait_tidy,
)
from harness import MIB, build, is_running, key_path, processes, wait_until

pytestmark = pytest.mark.unsanitized


def pids(members):
    return {member["pid"] for member in members}


def test_replacing_every_process_loses_nothing(sandbox):
    cluster = sandbox.cluster(keep_children=True)
    by_hand = cluster.start_node()
    items = make_items(500)
    load(cluster, items)
    old = cluster.wait_settled()

    with Workload(cluster, Registers()):
        assert cluster.master.stop(signal.SIGTERM) == 0
        cluster.restart_master()
        cluster.wait_settled()
        assert by_hand.stop(signal.SIGTERM) == 0
        cluster.start_node()
        for node in (node for node in old["nodes"] if node["spawned"]):
            cluster.wait_settled()
            cluster.add_node()
            cluster.wait_settled()
            cluster.drain(node["id"])
        cluster.wait_settled()

    with Workload(cluster, Registers(["x", "y", "z"]), tolerate=[CUT_OFF, REFUSED]):
        for pid in pids(old["balancers"]):
            processes.send_signal(pid, signal.SIGTERM)
            new = cluster.wait_settled(lambda view: len(pids(view["balancers"]) - {pid}) == 2)

    assert {b["url"] for b in new["balancers"]} == {b["url"] for b in old["balancers"]}
    assert not any(map(is_running, pids(old["nodes"])))
    assert not pids(old["balancers"]) & pids(new["balancers"]) and len(new["nodes"]) == 3
    assert_holds(cluster, items)
    assert not cluster.events("failover")


@pytest.fixture
def release():
    """The last release's build, for the `programs` of a process."""
    reason = build.why_no_release()
    if reason:
        pytest.skip(f"the last release cannot be built: {reason}")
    return build.release()


def members(view):
    return view["nodes"] + view["balancers"]


def is_released(member):
    return f"/{build.RELEASE}-" in os.readlink(f"/proc/{member['pid']}/exe")


class Contents:
    """Keys that nothing touches, and a few large ones that check() keeps writing."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._random = random.Random(1)
        self._values = {**make_items(1500), **make_items(4, 3 * MIB, "large")}
        self._list = list(make_items(1000, 20).values())
        load(cluster, self._values)
        with cluster.resp() as client:
            assert client.call("RPUSH", "list", *self._list) == len(self._list)
            expiring = ["list", *self._values][::2]
            lifetimes = [("PEXPIRE", key, 3_600_000 + i) for i, key in enumerate(expiring)]
            assert set(client.pipeline(lifetimes)) == {1}
        self._deadlines, self._etags = self._read_deadlines(0), self._read_etags(0)
        assert all(self._etags.values())

    def check(self):
        """Each balancer writes a large value, and then each reads everything."""
        balancers = range(len(self._cluster.balancers()))
        for balancer in balancers:
            key, value = f"rewritten-{balancer}", self._random.randbytes(2 * MIB + balancer)
            with self._cluster.http(balancer) as client:
                self._etags[key] = client.put(key, value).expect(201, 204).etag
            self._values[key], self._deadlines[key] = value, -1
        assert_holds(self._cluster, self._values)
        for balancer in balancers:
            assert self._read_deadlines(balancer) == self._deadlines
            assert self._read_etags(balancer) == self._etags
            with self._cluster.resp(balancer) as client:
                assert client.call("LRANGE", "list", 0, -1) == self._list

    def _read_deadlines(self, balancer):
        keys = ["list", *self._values]
        with self._cluster.resp(balancer) as client:
            return dict(zip(keys, client.pipeline(("PEXPIRETIME", key) for key in keys)))

    def _read_etags(self, balancer):
        with self._cluster.http(balancer) as client:
            replies = client.pipeline(("HEAD", key_path(key)) for key in self._values)
        return {key: reply.expect(200).etag for key, reply in zip(self._values, replies)}


def checked_clients(cluster, name, balancers=None):
    """None of their requests may fail."""
    return Workload(
        cluster, Registers([f"{name}-{i}" for i in range(16)]), Counter(f"{name}-counter"),
        CasCounter(f"{name}-swapped"), PushedList(f"{name}-list"), balancers=balancers, pause=0.005,
    )


def wait_replaced(cluster, old_pid, before):
    """Waits until as many members as `before` has are there, and that one is not among them."""
    wait_until(lambda: not is_running(old_pid), f"{old_pid} to exit")
    cluster.wait_settled(lambda view: len(members(view)) == len(members(before))
                         and old_pid not in pids(members(view)))
    cluster.wait_serving()


def split_and_wait(cluster):
    before = len(cluster.view()["virtual_nodes"])
    cluster.split()
    cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > before)


def replace_master(cluster):
    assert cluster.master.stop(signal.SIGTERM) == 0
    cluster.restart_master(programs=None)
    cluster.wait_serving()


def replace_by_hand(cluster, process, start):
    before = cluster.view()
    assert process.stop(signal.SIGTERM) == 0
    start(**{**process.flags, "programs": None})
    wait_replaced(cluster, process.pid, before)


def replace_spawned_node(cluster, node):
    before = cluster.view()
    cluster.add_node()
    cluster.wait_settled(lambda view: len(view["nodes"]) > len(before["nodes"]))
    cluster.drain(node["id"])
    wait_replaced(cluster, node["pid"], before)


def replace_spawned_balancer(cluster, balancer):
    before = cluster.view()
    processes.send_signal(balancer["pid"], signal.SIGTERM)
    wait_replaced(cluster, balancer["pid"], before)


def stored_format(cluster):
    return json.loads((cluster.flags["state_dir"] / "state.json").read_text())["format"]


def check_protocol(cluster):
    """The cluster speaks what its oldest member does, and its state's format follows."""
    spoken = {member["pid"]: 1 if is_released(member) else 2 for member in members(cluster.view())}
    level = min(spoken.values())
    view = cluster.view() if level == 1 else cluster.wait_settled(lambda now: now["protocol"] == 2)
    assert view["protocol"] == level
    assert {member["pid"]: member["protocol"] for member in members(view)} == spoken
    assert stored_format(cluster) == level
    check_new_features(cluster, view, level)


def check_new_features(cluster, view, level):
    old = [member["id"] for member in members(view) if is_released(member)]
    for index, balancer in enumerate(cluster.balancers()):
        if not is_released(balancer):
            replies = cluster.resp(index).pipeline(
                [("SUBSTR", "absent", 0, 1), ("EVAL", "return 1", 0), ("WATCH", "absent")]
            )
            headers = {"Idempotency-Key": "upgrade"}
            response = cluster.http(index).request("DELETE", key_path("absent"), b"", headers)
            if level == 2:
                assert (replies, response.status) == ([b"", 1, "OK"], 404)
            else:
                assert all(f"is newer than {old[0]} at " in reply.message for reply in replies)
                assert f"is newer than {old[0]} at " in response.expect(503).text


def check_released_master_is_refused(cluster, release):
    assert cluster.master.stop(signal.SIGTERM) == 0
    refused = cluster.restart_master(programs=release)
    assert refused.wait() == 1 and "from a newer release" in refused.log()
    cluster.restart_master(programs=None)
    cluster.wait_serving()


def check_released_node_is_refused(cluster, release):
    logged = len(cluster.master.log())
    node = cluster.start_node(wait=False, programs=release)

    def is_refused():
        is_logged = "speaks protocol 1" in cluster.master.log()[logged:]
        assert node.pid not in pids(cluster.nodes())
        return is_logged

    wait_until(is_refused, "the master to refuse the old node")


@pytest.mark.builds
@pytest.mark.heavy
@pytest.mark.time_limit(300)  # the first run builds the release
def test_upgrade_from_the_last_release_loses_no_key_deadline_or_etag(sandbox, release):
    cluster = sandbox.cluster(programs=release, keep_children=True)
    node_by_hand = cluster.start_node(programs=release)
    balancer_by_hand = cluster.start_balancer(programs=release)
    cluster.wait_serving()
    contents = Contents(cluster)
    old = wait_tidy(cluster, copies=2)
    assert all(map(is_released, members(old))) and all(node["items"] for node in old["nodes"])

    def check():
        contents.check()
        check_protocol(cluster)

    with checked_clients(cluster, "nodes") as clients:
        clients.advance()
        replace_master(cluster)
        check()
        replace_by_hand(cluster, node_by_hand, cluster.start_node)
        split_and_wait(cluster)
        assert {is_released(node) for node in cluster.nodes() if node["items"]} == {True, False}
        check()
        for node in (node for node in old["nodes"] if node["spawned"]):
            replace_spawned_node(cluster, node)
            check()

    for balancer in old["balancers"]:
        others = [each for each in cluster.balancers() if each["pid"] != balancer["pid"]]
        with checked_clients(cluster, balancer["id"], others) as clients:
            clients.advance()
            if balancer["pid"] == balancer_by_hand.pid:
                replace_by_hand(cluster, balancer_by_hand, cluster.start_balancer)
            else:
                replace_spawned_balancer(cluster, balancer)
            check()

    check_released_master_is_refused(cluster, release)
    check_released_node_is_refused(cluster, release)
    check()
    new = wait_tidy(cluster, copies=2)
    assert not any(map(is_released, members(new)))
    assert {b["url"] for b in new["balancers"]} == {b["url"] for b in old["balancers"]}
    assert not cluster.events("failover") and not cluster.events("node_failed")
