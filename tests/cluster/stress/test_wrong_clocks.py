"""One process's wrong wall clock changes no deadline, and is reported."""

import time

import pytest

from checkers import assert_holds, make_items, wait_tidy
from harness import wait_until
from harness.clocks import wrong_clock

pytestmark = pytest.mark.unsanitized

HOUR = 3600
# What the cluster's clock may differ by from this test's, in seconds.
SLACK = 2


class Expiring:
    """Keys that live for an hour."""

    def __init__(self, cluster, count, prefix="item", balancer=0):
        self._cluster = cluster
        self._items = make_items(count, 20, prefix)
        self._sample = list(self._items)[:200]
        with cluster.resp(balancer) as client:
            self._earliest = time.time() + HOUR - SLACK
            replies = client.pipeline(("SET", *item, "EX", HOUR) for item in self._items.items())
            self._latest = time.time() + HOUR + SLACK
            assert set(replies) == {"OK"}
            self._deadlines = client.pipeline(("PEXPIRETIME", key) for key in self._sample)

    def check(self):
        assert_holds(self._cluster, self._items)
        assert self._earliest <= min(self._deadlines) / 1000
        assert max(self._deadlines) / 1000 <= self._latest
        for balancer in range(len(self._cluster.balancers())):
            with self._cluster.resp(balancer) as client:
                before = time.time()
                left = client.pipeline(("PTTL", key) for key in self._sample)
                assert self._earliest - time.time() <= min(left) / 1000
                assert max(left) / 1000 <= self._latest - before
                deadlines = client.pipeline(("PEXPIRETIME", key) for key in self._sample)
                assert deadlines == self._deadlines


def assert_keys_still_expire(cluster):
    keys, client = [f"brief-{i}" for i in range(100)], cluster.resp()
    assert set(client.pipeline(("SET", key, "", "PX", 200) for key in keys)) == {"OK"}
    wait_until(lambda: client.call("EXISTS", *keys) == 0, "keys of 200 ms to expire")


def skewed_nodes(cluster):
    return {event["node"] for event in cluster.events("clock_skew")}


@pytest.mark.parametrize("offset, count", [("+2h", 20_000), ("-2h", 2000)])
def test_deadlines_hold_when_a_node_with_a_wrong_clock_joins(sandbox, offset, count):
    cluster = sandbox.cluster()
    old = Expiring(cluster, count)
    node = cluster.start_node(env=wrong_clock(offset))
    cluster.wait_settled(lambda view: node.id in [v["primary"] for v in view["virtual_nodes"]])
    old.check()
    new = Expiring(cluster, 200, "new")
    new.check()
    assert wait_until(lambda: skewed_nodes(cluster), "clock_skew") == {node.id}

    cluster.restart_master()
    cluster.wait_serving()
    assert_keys_still_expire(cluster)
    wait_tidy(cluster, copies=2)
    old.check()
    new.check()


def test_deadlines_hold_when_written_through_a_balancer_with_a_wrong_clock(sandbox):
    cluster = sandbox.cluster(balancers=1)
    old = Expiring(cluster, 200)
    cluster.start_balancer(env=wrong_clock("+2h"))
    cluster.wait_serving()
    Expiring(cluster, 200, "new", balancer=1).check()
    old.check()
    wait_until(lambda: cluster.events("clock_skew"), "clock_skew", timeout=10)


def test_deadlines_hold_when_the_master_restarts_with_a_wrong_clock(sandbox):
    cluster = sandbox.cluster()
    old = Expiring(cluster, 200)
    cluster.restart_master(env=wrong_clock("+2h"))
    cluster.wait_serving()
    assert_keys_still_expire(cluster)
    wait_tidy(cluster, copies=2)
    old.check()
    Expiring(cluster, 200, "new").check()
