"""Whatever many clients do at once, memory stays bounded, a client that reads its replies gets no
error, and a client of small keys is served throughout."""

import asyncio
import contextlib
import itertools

import pytest

from harness import (
    MIB, Crowd, MemoryBounds, SmallClient, assert_no_failure, encode_command, encode_request,
)

pytestmark = [pytest.mark.heavy, pytest.mark.unsanitized]

LARGE = 15 * MIB
MENTIONS = 200
# Longer than a balancer bears with a client that holds its memory while others wait.
HOARDING_TIME = 3


def sizes(default):
    full = [pytest.mark.full_size, pytest.mark.time_limit(900)]
    return [default, pytest.param(200, marks=full), pytest.param(2000, marks=full)]


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(node_memory="128M", max_nodes=2, balancers=1)


def address_for(cluster, kind):
    return cluster.balancers()[0]["url" if kind.startswith("HTTP") else "redis"]


def endure(cluster, kind, clients, behave, oversized=0):
    """Runs a crowd. The small client must get on meanwhile: if the crowd is large, during each
    third of the bytes that it moves."""
    bounds, progress = MemoryBounds(cluster, oversized=oversized), []
    with SmallClient(cluster) as small, Crowd(address_for(cluster, kind), clients) as crowd:
        def watch():
            bounds.check()
            small.check()
            progress.append((crowd.bytes_moved, small.trips))

        watch()
        crowd.run(behave, watch)
    print(f"\n{clients} x {kind}: {bounds}; {crowd.bytes_moved // MIB} MiB moved; "
          f"{small.trips} small commands, the longest {small.longest_wait:.3f} s")
    bounds.check()
    assert_no_failure(cluster)
    # A third of a few bytes can pass in an instant, whatever work they ask for.
    parts = 3 if clients >= 200 and crowd.bytes_moved > 100 * MIB else 1
    for part in range(parts):
        start, end = (crowd.bytes_moved * i // parts for i in (part, part + 1))
        before = max(trips for moved, trips in progress if moved <= start)
        after = min(trips for moved, trips in progress if moved >= end)
        assert after - before >= 2, f"the small client stood still in part {part + 1} of {parts}"


@pytest.mark.parametrize("clients", sizes(32))
@pytest.mark.parametrize("kind", ["HTTP PUT", "HTTP chunked PUT", "SET"])
def test_uploads_all_succeed_within_the_budget(cluster, kind, clients):
    value = b"v" * LARGE

    async def upload(client):
        key = f"large-{client.number % 2}"
        if kind == "SET":
            head = b"*3\r\n$3\r\nSET\r\n$%d\r\n%b\r\n$%d\r\n" % (len(key), key.encode(), LARGE)
            await client.send(head, value, b"\r\n")
            assert await client.read_reply() == "OK"
            return
        if kind == "HTTP PUT":
            headers, body = {"Content-Length": LARGE}, [value]
        else:
            headers = {"Content-Length": None, "Transfer-Encoding": "chunked"}
            body = [b"%x\r\n" % MIB, memoryview(value)[:MIB], b"\r\n"] * (LARGE // MIB)
            body.append(b"0\r\n\r\n")
        await client.send(encode_request("PUT", f"/v1/keys/{key}", headers=headers), *body)
        assert await client.read_response() in [(201, 0), (204, 0)]

    endure(cluster, kind, clients, upload)
    assert cluster.resp().call("MGET", "large-0", "large-1").count(value) == 2


def naming_again_and_again(kind, key):
    if kind == "MGET":
        return encode_command("MGET", *[key] * MENTIONS)
    return encode_command("MULTI") + encode_command("GET", key) * MENTIONS + encode_command("EXEC")


@pytest.mark.parametrize("clients", sizes(8))
@pytest.mark.parametrize("kind", ["MGET", "MULTI"])
def test_one_key_named_hundreds_of_times_is_answered_within_the_budget(cluster, kind, clients):
    size = MIB // 2 if clients <= 200 else MIB // 8  # which keeps a run to some 50 GB
    assert cluster.resp().call("SET", "large", b"v" * size) == "OK"
    request = naming_again_and_again(kind, "large")

    async def ask(client):
        await client.send(request)
        if kind == "MULTI":
            for due in ["OK"] + ["QUEUED"] * MENTIONS:
                assert await client.read_reply() == due
        assert await client.read_reply() == [size] * MENTIONS

    endure(cluster, kind, clients, ask, oversized=size * MENTIONS)


@pytest.mark.parametrize("clients", sizes(32))
@pytest.mark.parametrize("kind", ["GETEX", "SET NX GET", "EVAL"])
def test_writes_that_return_large_values_are_answered_within_the_budget(cluster, kind, clients):
    assert cluster.resp().call("SET", "large", b"v" * LARGE) == "OK"

    async def write(client):
        words = {
            "GETEX": ["GETEX", "large", "EX", 3600 + client.number],
            "SET NX GET": ["SET", "large", "small", "NX", "GET"],
            "EVAL": ["EVAL", "return redis.call('get', KEYS[1])", 1, "large"],
        }[kind]
        await client.send(encode_command(*words))
        assert await client.read_reply() == LARGE

    endure(cluster, kind, clients, write, oversized=3 * LARGE if kind == "EVAL" else 0)


@pytest.mark.parametrize("clients", sizes(8))
def test_large_script_that_is_called_by_its_name_counts_against_the_budget(cluster, clients):
    name, calls = cluster.resp().call("SCRIPT", "LOAD", "return 1".ljust(MIB)), 800 // clients + 1
    call = encode_command("EVALSHA", name, 1, "key")

    async def run(client):
        await client.send(encode_command("MULTI"), call * calls, encode_command("EXEC"), call)
        for due in ["OK", *["QUEUED"] * calls, [1] * calls, 1]:
            assert await client.read_reply() == due

    endure(cluster, "EVALSHA", clients, run, oversized=calls * MIB)


@pytest.mark.parametrize("clients", sizes(20))
@pytest.mark.parametrize("kind", ["every kind", "HTTP GET"])
def test_replies_that_are_never_read_stay_within_the_budget(cluster, kind, clients):
    value, size = b"v" * LARGE, MIB // 2
    assert cluster.resp().call("MSET", "large", value, "medium", value[:size]) == "OK"
    over_http = [encode_request("GET", "/v1/keys/large") * 8]
    requests = itertools.cycle(over_http if "HTTP" in kind else [
        encode_command("GET", "large") * 8,
        encode_command("GETEX", "large", "EX", 3600) * 8,
        encode_command("EVAL", "return redis.call('get', KEYS[1])", 1, "large") * 8,
        naming_again_and_again("MGET", "medium"),
        naming_again_and_again("MULTI", "medium"),
    ])
    bounds = MemoryBounds(cluster, oversized=0 if "HTTP" in kind else size * MENTIONS)

    async def hoard(client):
        with contextlib.suppress(ConnectionError):
            await client.send(next(requests))
        await asyncio.sleep(HOARDING_TIME * (1 if clients < 200 else 5))

    with SmallClient(cluster) as small:
        with Crowd(address_for(cluster, kind), clients) as crowd:
            crowd.run(hoard, bounds.check)
            small.advance(100)
        # A close looks like a half-close until a reply is sent, so their requests go first.
        is_served_afterwards = cluster.http(timeout=30 + clients / 5).get("large").body == value
    print(f"\n{clients} x {kind}, unread: {bounds}; "
          f"{small.trips} small commands, the longest {small.longest_wait:.3f} s")
    assert is_served_afterwards
    bounds.check()
    assert_no_failure(cluster)
