"""Bulk loads, and checks of what a cluster at rest holds."""

import random


def make_items(count, size=100, prefix="item"):
    rng = random.Random(prefix)
    return {f"{prefix}-{i}": rng.randbytes(size) for i in range(count)}


def load(cluster, items):
    with cluster.resp() as client:
        replies = client.pipeline(("SET", key, value) for key, value in items.items())
    assert set(replies) == {"OK"}


def assert_holds(cluster, items):
    """Reads the keys through every balancer. A key whose value is None must be absent."""
    for balancer in range(len(cluster.balancers())):
        with cluster.resp(balancer) as client:
            replies = client.pipeline(("GET", key) for key in items)
        wrong = [(key, str(got)[:80]) for key, got in zip(items, replies) if got != items[key]]
        assert not wrong, f"{len(wrong)} of {len(items)} keys are wrong, first {wrong[:3]}"


def wait_tidy(cluster, copies):
    """Waits until each key has exactly its copies, and no live node holds anything else. Nothing
    may be writing. Returns the view."""
    with cluster.resp() as client:
        total = len(set(client.call("KEYS", "*")))

    def is_tidy(view):
        due = {node["id"]: 0 for node in view["nodes"] if node["state"] != "dead"}
        for entry in view["virtual_nodes"]:
            holders = {entry["primary"], *entry["followers"]}
            if len(holders) != copies or not holders <= due.keys():
                return False
            for holder in holders:
                due[holder] += entry["items"]
        held = {node["id"]: node["items"] for node in view["nodes"] if node["id"] in due}
        return held == due and sum(held.values()) == total * copies

    return cluster.wait_settled(is_tidy)
