"""Clients that hold one kind of room while they wait for another all get their replies."""

import asyncio
import random

import pytest

from harness import MIB, Crowd, MemoryBounds, RespError, encode_command

pytestmark = [pytest.mark.heavy, pytest.mark.unsanitized]

BUDGET = 16 * MIB
SIZES = [10, 60_000, 100_000, 400_000, 2 * MIB]
VALUES = {size: b"v" * size for size in SIZES}


@pytest.fixture
def cluster(sandbox):
    cluster = sandbox.cluster(
        nodes=1, max_nodes=1, copies=1, balancers=1, max_value="2M", client_memory=BUDGET
    )
    assert set(cluster.resp().pipeline(("SET", size, VALUES[size]) for size in SIZES)) == {"OK"}
    return cluster


def any_command(choose):
    """Its words, and its reply as a CrowdClient reads it."""
    size, other = choose(SIZES), choose(SIZES)
    return choose([
        (("GET", size), size),
        (("SET", size, VALUES[size], "GET"), size),
        (("MGET", size, other, size, other, size), [size, other, size, other, size]),
        (("MSET", size, VALUES[size], other, VALUES[other]), "OK"),
    ])


def any_step(choose):
    commands, replies = zip(*(any_command(choose) for _ in range(3)))
    if choose([False, True]):
        return commands, replies
    return [("MULTI",), *commands, ("EXEC",)], ["OK", *["QUEUED"] * 3, list(replies)]


@pytest.mark.parametrize("clients", [150, pytest.param(2000, marks=pytest.mark.full_size)])
def test_mixed_pipelines_on_a_small_budget_all_finish(cluster, clients):
    bounds = MemoryBounds(cluster, BUDGET, oversized=30 * MIB)
    steps = [any_step(random.Random(seed).choice) for seed in range(40)]
    steps = [(b"".join(encode_command(*words) for words in sent), due) for sent, due in steps]

    async def converse(client):
        first, second = random.Random(client.number).sample(steps, 2)
        sending = asyncio.create_task(client.send(first[0], second[0]))
        for due in (*first[1], *second[1]):
            assert await client.read_reply() == due
        await sending

    with Crowd(cluster.balancers()[0]["redis"], clients) as crowd:
        crowd.run(converse)
    print(bounds)
    bounds.check()


def test_client_with_a_long_backlog_does_not_keep_uploads_out(cluster):
    other, requests = cluster.resp(), encode_command("GET", 60_000) * (4 * BUDGET // 24)

    async def stream(client):
        sending = asyncio.create_task(client.send(requests))
        await asyncio.sleep(0.5)  # It is read ahead of meanwhile.
        upload = asyncio.create_task(asyncio.to_thread(other.call, "SET", 0, VALUES[2 * MIB]))
        while not upload.done():
            assert await client.read_reply() == 60_000
        sending.cancel()
        assert upload.result() == "OK"

    with Crowd(cluster.balancers()[0]["redis"], 1) as crowd:
        crowd.run(stream)


def test_values_that_come_before_their_turn_are_held_once(cluster):
    keys = [f"{{{tag}}}" for tag in "ab"]
    assert cluster.resp().call("MSET", keys[0], b"v" * MIB, keys[1], b"v" * MIB) == "OK"

    async def ask(client):
        await client.send(encode_command("MGET", *keys * 100))
        assert await client.read_reply() == [MIB] * 200

    with Crowd(cluster.balancers()[0]["redis"], 1) as crowd:
        crowd.run(ask)
    MemoryBounds(cluster, BUDGET, oversized=200 * MIB).check()


def test_descriptions_of_the_server_are_limited(cluster):
    client = cluster.resp()
    assert len(client.pipeline([("MULTI",), *[("COMMAND",)] * 1024, ("EXEC",)])[-1]) == 1024
    *_, refusal, end = client.pipeline([("MULTI",), *[("COMMAND",)] * 1025, ("EXEC",)])
    assert "at most 1024" in refusal.message and end.message.startswith("EXECABORT")
    refusal = client.call("COMMAND", "INFO", *["get"] * 2000)
    assert refusal == RespError("ERR 'command|info' takes at most 1024 words")
