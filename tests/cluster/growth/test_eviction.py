"""What a full node evicts, when it is the primary of several virtual nodes."""

import pytest

VALUE = b"v" * 1000


def start(sandbox):
    """One node, with room for about 3,500 values."""
    return sandbox.cluster(nodes=1, max_nodes=1, copies=1, vnodes=4, node_memory="4M", hot_memory=0)


@pytest.fixture
def client(sandbox):
    return start(sandbox).resp()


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


def test_large_value_spares_the_hot_keys_of_its_own_virtual_node(sandbox):
    cluster = start(sandbox)
    client = cluster.resp()
    own = cluster.locate("{hot}")["virtual_node"]
    other = next(tag for tag in map("{{{}}}".format, range(99))
                 if cluster.locate(tag)["virtual_node"] != own)
    store(client, "{hot}unread", 100)
    hot = store(client, "{hot}", 400)
    for part, count in enumerate([3000, 350]):
        store(client, f"{other}{part}-", count)
        for _ in range(4):
            client.pipeline(("GET", key) for key in hot)
    assert client.call("SET", "{hot}large", VALUE * 600) == "OK"
    assert client.call("EXISTS", *hot) > 380
