"""An atomic step that is too large for its node is refused before it changes anything."""

import pytest

from harness import MIB, MemoryBounds, RespError, assert_no_failure, paused

pytestmark = pytest.mark.unsanitized


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(node_memory="16M", max_nodes=2, balancers=1)


def transact(client, commands):
    return client.pipeline([("MULTI",), *commands, ("EXEC",)])[-1]


def assert_refused(replies, count):
    """For good: TRYAGAIN would have the client send it again."""
    assert [type(reply) for reply in replies] == [RespError] * count
    assert not [r for r in replies if r.message.startswith(("TRYAGAIN", "ERR outcome unknown"))]


def test_transaction_that_would_outgrow_its_node_is_refused(cluster):
    client, bounds = cluster.resp(), MemoryBounds(cluster)
    assert client.call("SET", "{tag}mark", "old") == "OK"
    growth = [("SETRANGE", f"{{tag}}{i}", 8 * MIB, "x") for i in range(40)]
    replies = transact(client, [("SET", "{tag}mark", "new"), *growth])
    bounds.check()
    assert_refused(replies, 41)
    assert client.pipeline([("GET", "{tag}mark"), ("DBSIZE",)]) == [b"old", 1]

    fitting = [("SETRANGE", f"{{tag}}{i}", MIB, "x") for i in range(4)]
    assert transact(client, fitting) == [MIB + 1] * 4
    assert_no_failure(cluster)


def test_transaction_whose_reply_would_be_too_large_is_refused(cluster):
    client, value = cluster.resp(), b"v" * MIB
    assert client.call("SET", "{tag}large", value) == "OK"
    assert_refused(transact(client, [("SET", "{tag}mark", 1), *[("GET", "{tag}large")] * 100]), 101)
    assert client.call("EXISTS", "{tag}mark") == 0
    MemoryBounds(cluster).check()

    # Larger than the node, but under 64M.
    assert transact(client, [("GET", "{tag}large")] * 50).count(value) == 50
    MemoryBounds(cluster, oversized=50 * MIB).check()
    assert_no_failure(cluster)


def test_small_parts_of_a_changing_value_do_not_keep_each_version_of_it(sandbox):
    cluster = sandbox.cluster(node_memory="64M", max_nodes=2, balancers=1)
    client = cluster.resp()
    assert client.call("SET", "large", b"-" * 15 * MIB) == "OK"
    steps = [(("GETRANGE", "large", 0, 299), ("SETRANGE", "large", i, "x")) for i in range(30)]
    replies = transact(client, [command for step in steps for command in step])
    assert replies[::2] == [(b"x" * i).ljust(300, b"-") for i in range(30)]
    MemoryBounds(cluster).check()
    assert_no_failure(cluster)


def test_small_change_does_not_keep_its_large_request_in_the_backlog(sandbox):
    cluster = sandbox.cluster(
        nodes=3, max_nodes=3, copies=3, balancers=1, node_memory="64M", failure_timeout="60s"
    )
    client, value = cluster.resp(), b"v" * 15 * MIB
    assert client.call("SET", "{tag}taken", 1) == "OK"
    primary = cluster.primary_of("{tag}taken")
    follower = next(node for node in cluster.nodes() if node["id"] != primary["id"])
    commands = [("SETNX", "{tag}taken", value), ("SET", "{tag}note", b"n" * 300)]
    with paused(follower["pid"]):
        for _ in range(12):
            assert transact(client, commands) == [0, "OK"]
    MemoryBounds(cluster).check()
