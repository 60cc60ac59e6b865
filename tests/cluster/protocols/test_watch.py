"""WATCH sees every change of its keys, and little else."""

import pytest

from harness import RespError, kill, wait_until

CHANGES = {
    "a write of the same value": ("v", [("SET", "{t}k", "v")]),
    "a deadline": ("v", [("EXPIRE", "{t}k", 100)]),
    "a deadline that is taken back": ("v", [("EXPIRE", "{t}k", 100), ("PERSIST", "{t}k")]),
    "a deletion": ("v", [("DEL", "{t}k")]),
    "a flush": ("v", [("FLUSHDB",)]),
    "a rename and back": ("v", [("RENAME", "{t}k", "{t}x"), ("RENAME", "{t}x", "{t}k")]),
    "a script": ("v", [("EVAL", "redis.call('append', KEYS[1], 'w')", 1, "{t}k")]),
    "a new key": (None, [("SADD", "{t}k", "m")]),
    "a key that is set and deleted": (None, [("SET", "{t}k", "v"), ("DEL", "{t}k")]),
    "a key that is set and flushed": (None, [("SET", "{t}k", "v"), ("FLUSHALL",)]),
    "a member that is added and popped": (None, [("RPUSH", "{t}k", "m"), ("LPOP", "{t}k")]),
    "a member that is added and removed": (None, [("SADD", "{t}k", "m"), ("SREM", "{t}k", "m")]),
}


def commit(client, *commands):
    return client.pipeline([("MULTI",), *(commands or [("INCR", "{t}done")]), ("EXEC",)])[-1]


@pytest.mark.parametrize("before, change", CHANGES.values(), ids=CHANGES)
def test_change_aborts_the_transaction(shared, resp, before, change):
    if before:
        resp.call("SET", "{t}k", before)
    assert resp.pipeline([("WATCH", "{t}first"), ("WATCH", "{t}other", "{t}k")]) == ["OK", "OK"]
    shared.resp(1).pipeline(change)
    assert commit(resp) is None
    assert commit(resp) == [1]


@pytest.mark.parametrize("was_there", [True, False])
def test_expiry_aborts_the_transaction(resp, was_there):
    setting, watching = ("SET", "{t}k", "v", "PX", 300), ("WATCH", "{t}k")
    resp.pipeline([setting, watching] if was_there else [watching, setting])
    wait_until(lambda: not resp.call("EXISTS", "{t}k"))
    assert commit(resp) is None


def test_reads_failed_writes_and_other_keys_abort_nothing(shared, resp):
    others = [f"{{t}}{n}" for n in range(50_000)]
    resp.pipeline([("SET", "{t}k", "v"), *(("SET", key, "v") for key in others)])
    assert resp.call("WATCH", "{t}k", "{t}absent") == "OK"
    shared.resp(1).pipeline([
        ("GET", "{t}k"), ("SETNX", "{t}k", "w"), ("INCR", "{t}k"), ("DEL", "{t}absent"),
        ("DEL", *others), ("SELECT", 1), ("SET", "{t}k", "w"),
    ])
    assert commit(resp) == [1]


@pytest.mark.parametrize("watches, queued", [
    ([("a", "b")], [("SET", "a", 1)]), ([("a",), ("b",)], [("SET", "a", 1)]),
    ([("a",)], [("SET", "a", 1), ("SET", "b", 1)]), ([("a",)], [("MSET", "a", 1, "b", 1)]),
    ([("a",)], [("SET", "a", 1), ("DBSIZE",)]),
])
def test_transaction_across_positions_is_refused_whole(resp, watches, queued):
    assert set(resp.pipeline(("WATCH", *keys) for keys in watches)) == {"OK"}
    assert commit(resp, ("SELECT", 0), *queued).message.startswith("CROSSSLOT")
    assert resp.call("DBSIZE") == 0 and commit(resp) == [1]


def test_a_watch_that_fails_or_is_too_large_never_lets_its_transaction_run(resp):
    assert isinstance(resp.call("WATCH", "k" * 9000), RespError)
    assert commit(resp) is None
    assert resp.call("WATCH", *(f"{{t}}{n}" for n in range(40_000))) == "OK"
    assert "watched keys pass 1 MiB" in commit(resp).message


def test_whole_database_needs_no_tag(sandbox):
    client = sandbox.cluster(balancers=1, whole_databases=0).resp()
    assert client.call("WATCH", "a", "b") == "OK"
    keyless = "EVAL", "return redis.call('rename', 'c', 'd')", 0
    assert commit(client, ("SET", "c", 1), keyless) == ["OK", "OK"]


def test_change_that_only_a_former_primary_stamped_still_aborts(sandbox):
    cluster = sandbox.cluster(nodes=2)
    client, other = cluster.resp(0), cluster.resp(1)
    assert client.call("WATCH", "{t}k") == "OK"
    other.pipeline([("SET", "{t}k", "v"), ("DEL", "{t}k")])
    kill(cluster.primary_of("{t}k")["pid"])
    assert other.call("WATCH", "{t}k") == "OK"
    assert commit(client) is None and commit(other) == [1]
