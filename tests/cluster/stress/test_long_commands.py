"""One client's long work slows that client: others are served meanwhile, and no node fails."""

import pytest

from checkers import load
from harness import Crowd, RespError, SmallClient, assert_no_failure, encode_command

pytestmark = [pytest.mark.heavy, pytest.mark.unsanitized]

ELEMENTS = 1_000_000


@pytest.fixture
def cluster(sandbox):
    """Nothing can move, so keys of one tag share a primary and its link."""
    return sandbox.cluster(max_nodes=2, balancers=1, failure_timeout="1s")


def push_long_list(client, key):
    batch = [b"a"] * (ELEMENTS // 10)
    assert client.pipeline([("RPUSH", key, *batch)] * 10)[-1] == ELEMENTS


@pytest.mark.parametrize("count", [200, pytest.param(800, marks=pytest.mark.full_size)])
def test_others_are_served_during_a_pipeline_of_slow_commands(cluster, count):
    client = cluster.resp(timeout=100)
    push_long_list(client, "{tag}list")
    with SmallClient(cluster, "{tag}small") as small:
        before = small.trips
        replies = client.pipeline([("LREM", "{tag}list", 0, "b")] * count)
        trips = small.trips - before
        print(f"{trips} small commands; the longest took {small.longest_wait:.3f} s")
        assert trips >= count // 10
    assert set(replies) == {0}
    assert_no_failure(cluster)


def test_keys_with_a_slow_pattern_fails_no_node(cluster):
    """After the stars, the pattern nearly matches at each of 4,000 places in the first key."""
    match = "{tag}" + "a" * 4000 + "b"
    load(cluster, {"{tag}" + "a" * 8000: b"", match: b""})
    request = encode_command("KEYS", "*" * 4000 + "[a]" * 4000 + "b")

    async def search(client):
        await client.send(request)
        assert await client.read_reply() == [len(match)]

    with SmallClient(cluster, "{tag}small") as small:
        with Crowd(cluster.balancers()[0]["redis"], 40) as crowd:
            crowd.run(search)
    print(f"{small.trips} small commands; the longest took {small.longest_wait:.3f} s")
    assert_no_failure(cluster)


def test_transaction_that_would_hold_its_node_too_long_is_refused_before_it_starts(cluster):
    client = cluster.resp(timeout=100)
    push_long_list(client, "{tag}list")
    commands = [("SET", "{tag}mark", 1), *[("LREM", "{tag}list", 0, "b")] * 800]
    with SmallClient(cluster, "{tag}small"):
        replies = client.pipeline([("MULTI",), *commands, ("EXEC",)])[-1]
        assert [type(reply) for reply in replies] == [RespError] * len(commands)
        assert not replies[0].message.startswith(("TRYAGAIN", "ERR outcome unknown"))
    assert client.call("EXISTS", "{tag}mark") == 0
    assert_no_failure(cluster)
    assert client.pipeline([("MULTI",), *commands[:3], ("EXEC",)])[-1] == ["OK", 0, 0]
