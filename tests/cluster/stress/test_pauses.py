"""A pause costs no copy on a node that kept running, so a death just after it loses nothing."""

import time

import pytest

from checkers import Counter, Registers, Workload, assert_holds, load, make_items
from harness import assert_no_failure, kill, paused, wait_until

FAILURE_TIMEOUT = 2
SHORT, LONG = 0.85 * FAILURE_TIMEOUT, 1.5 * FAILURE_TIMEOUT


class Scene:
    """Three nodes with two copies. Repairs are slow, so a copy that was dropped stays missing.
    The victim is the primary of "counter", and the other node is that key's follower."""

    def __init__(self, sandbox, keys=2000):
        self.cluster = sandbox.cluster(
            nodes=3, max_nodes=3, copies=2, migration_rate="30K", failure_timeout=FAILURE_TIMEOUT
        )
        self.items = make_items(keys)
        load(self.cluster, self.items)
        place = self.cluster.locate("counter")
        self.victim = self.cluster.node(place["primary"])
        self.other = self.cluster.node(place["followers"][0])

    def pids(self, who):
        view = self.cluster.view()
        groups = {
            "master": [self.cluster.master.pid],
            "victim": [self.victim["pid"]],
            "other": [self.other["pid"]],
            "nodes": [node["pid"] for node in view["nodes"]],
            "balancers": [balancer["pid"] for balancer in view["balancers"]],
            "everything": self.cluster.sandbox.pids(),
        }
        return [pid for name in who.split("+") for pid in groups[name]]

    def pause(self, who, seconds):
        with paused(*self.pids(who)):
            time.sleep(seconds)

    def wait_heartbeat(self, node):
        """A heartbeat shows as a new count of requests, so clients must be at work."""
        before = self.cluster.node(node["id"])["requests"]
        wait_until(lambda: self.cluster.node(node["id"])["requests"] != before, "a heartbeat")

    def wait_until_heard(self):
        """Until the master has had what each node makes of the pause, and has acted on it."""
        for round_ in range(2):
            self.write(f"round-{round_}", 30)
            self.cluster.wait_for(
                lambda view: sum(entry["items"] for entry in view["virtual_nodes"])
                >= self.cluster_size(), "every primary's heartbeat",
            )

    def cluster_size(self):
        with self.cluster.resp() as client:
            return client.call("DBSIZE")

    def write(self, prefix, count):
        more = make_items(count, prefix=prefix)
        load(self.cluster, more)
        self.items.update(more)

    def kill_victim_and_check(self):
        kill(self.victim["pid"])
        assert_holds(self.cluster, self.items)
        assert not self.cluster.events("data_lost")


def holders(view):
    return {v["position"]: {v["primary"], *v["followers"]} for v in view["virtual_nodes"]}


@pytest.mark.parametrize("seconds", [
    LONG, pytest.param(60, marks=[pytest.mark.full_size, pytest.mark.time_limit(180)]),
])
def test_death_after_a_pause_of_the_whole_machine_loses_nothing(sandbox, seconds):
    scene = Scene(sandbox)
    scene.pause("everything", seconds)
    scene.wait_until_heard()
    events = {event["type"] for event in scene.cluster.events()}
    scene.kill_victim_and_check()
    assert not events & {"node_failed", "node_unreachable", "copy_dropped"}


@pytest.mark.parametrize("who", ["other", "nodes", "master+other", "nodes+balancers"])
def test_pause_under_the_failure_timeout_is_no_failure(sandbox, who):
    scene = Scene(sandbox)
    before = holders(scene.cluster.view())
    groups = Registers(clients=2), Counter("counter")
    with Workload(scene.cluster, *groups, pause=0.01) as workload:
        # Late between two heartbeats, so that the silence is longer than the failure timeout.
        scene.wait_heartbeat(scene.other)
        time.sleep(FAILURE_TIMEOUT / 5)
        scene.pause(who, SHORT)
        workload.advance(5)
        scene.wait_heartbeat(scene.victim)
        assert_no_failure(scene.cluster)
        assert holders(scene.cluster.view()) == before and not workload.failures
        scene.kill_victim_and_check()


@pytest.mark.parametrize("death", ["at once", "once heard"])
@pytest.mark.parametrize("who", ["victim", "master+victim"])
def test_death_of_a_node_after_its_own_long_pause_loses_nothing(sandbox, who, death):
    scene = Scene(sandbox)
    with Workload(scene.cluster, Counter("counter"), pause=0.01):
        scene.pause(who, LONG)
        if death == "once heard":
            scene.wait_until_heard()
        scene.kill_victim_and_check()


def test_long_pause_of_a_node_is_reported_and_unsettled_until_repaired(sandbox):
    scene = Scene(sandbox, keys=300)
    cluster = scene.cluster
    with paused(scene.other["pid"]):
        wait_until(
            lambda: cluster.events("node_failed") or cluster.events("copy_dropped"), "an event"
        )
        for nodes in holders(cluster.wait_settled()).values():
            assert len(nodes - {scene.other["id"]}) == 2
    scene.kill_victim_and_check()


def test_copy_that_a_long_pause_with_the_master_costs_is_reported(sandbox):
    scene = Scene(sandbox, keys=300)
    cluster = scene.cluster
    before = cluster.view()
    scene.pause("master+other", LONG)
    scene.wait_until_heard()
    after = cluster.wait_settled()
    assert all(len(nodes) == 2 for nodes in holders(after).values())
    if cluster.events("move_started") or holders(after) != holders(before):
        assert cluster.events("copy_dropped") or cluster.events("node_failed")
    scene.kill_victim_and_check()
