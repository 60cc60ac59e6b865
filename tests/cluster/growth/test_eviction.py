"""What a full node evicts, when it is the primary of several virtual nodes."""

import pytest

VALUE = b"v" * 1000


@pytest.fixture
def client(sandbox):
    """Of a node with room for about 3,500 values."""
    return sandbox.cluster(
        nodes=1, max_nodes=1, copies=1, vnodes=4, node_memory="4M", hot_memory=0
    ).resp()


def store(client, prefix, count):
    keys = [f"{prefix}{n}" for n in range(count)]
    assert set(client.pipeline(("SET", key, VALUE) for key in keys)) == {"OK"}
    return keys


def test_scan_under_one_tag_spares_the_hot_keys_of_other_virtual_nodes(client):
    hot = store(client, "hot", 1000)
    for _ in range(3):
        client.pipeline(("GET", key) for key in hot)
    store(client, "{job}", 20_000)
    assert client.call("EXISTS", *hot) > 950


def test_keys_under_one_tag_displace_forgotten_ones_of_other_virtual_nodes(client):
    store(client, "forgotten", 7000)
    assert client.call("EXISTS", *store(client, "{new}", 2000)) > 1800
