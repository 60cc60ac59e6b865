"""What the Redis port does by itself, or unlike Redis. test_like_redis.py covers the rest."""

import time

import pytest

from harness import MIB, RespError, encode_command


def test_unknown_command_gets_an_error_and_the_connection_lives(resp):
    error, pong = resp.pipeline([("FCALL", "line\r\n+break", 0), ("PING",)])
    assert error.message.startswith("ERR unknown command 'FCALL'") and pong == "PONG"


def test_hello_reports_a_standalone_master(resp):
    assert resp.call("HELLO", 3, "SETNAME", "me") == {
        b"server": b"redis", b"version": b"7.0.15", b"proto": 3, b"id": resp.call("CLIENT", "ID"),
        b"mode": b"standalone", b"role": b"master", b"modules": [],
    }
    assert resp.call("CLIENT", "GETNAME") == b"me"
    assert resp.call("CLIENT", "SETINFO", "LIB-NAME", "mine") == "OK"


def test_server_describes_itself(resp):
    assert {b"loading:0", b"redis_version:7.0.15", b"role:master"} <= set(resp.call("INFO").split())
    assert resp.call("INFO", "cluster") == b"# Cluster\r\ncluster_enabled:0\r\n"
    assert resp.call("CONFIG", "GET", "DATA*", "nothing") == [b"databases", b"16"]
    assert abs(int(resp.call("TIME")[0]) - time.time()) < 60
    commands = resp.call("COMMAND")
    assert len(commands) == resp.call("COMMAND", "COUNT") == len(resp.call("COMMAND", "DOCS")) / 2
    assert {row[0] for row in commands} < set(resp.call("COMMAND", "LIST"))
    assert resp.call("COMMAND", "LIST", "FILTERBY", "PATTERN", "ms*") == [b"mset", b"msetnx"]
    assert resp.call("COMMAND", "INFO", "fetch") == [None]


def test_msetnx_needs_one_position(resp):
    assert resp.call("MSETNX", "a", 1, "b", 2).message.startswith("CROSSSLOT")
    assert resp.call("MSETNX", "{t}a", 1, "{t}b", 2) == 1
    assert resp.call("MSETNX", "{t}c", 1, "{t}b", 3) == 0
    assert resp.call("DBSIZE") == 2


def test_one_bad_key_keeps_all_of_an_mset_out(resp):
    assert "key exceeds" in resp.call("MSET", "a", 1, "k" * 8193, 2).message
    assert resp.call("DBSIZE") == 0


def test_commands_of_one_tag_are_atomic_among_others(shared, resp):
    writer, rounds = shared.resp(1), 500
    transfer = [("MULTI",), ("DECR", "{t}a"), ("INCR", "other"), ("INCR", "{t}b"), ("EXEC",)]
    writer.send(b"".join(encode_command(*words) for words in transfer) * rounds)
    moved = 0
    while moved < rounds:
        left, _, right = resp.call("MGET", "{t}a", "other", "{t}b")
        moved = int(right or 0)
        assert int(left or 0) == -moved


def test_scan_fills_its_count_across_virtual_nodes(resp):
    resp.pipeline([("SET", f"s{n}", "v") for n in range(95)] + [("RPUSH", "list", "v")])
    cursor, sizes, seen = None, [], []
    while cursor != b"0":
        cursor, keys = resp.call("SCAN", cursor or 0, "COUNT", 20, "TYPE", "string")
        sizes.append(len(keys))
        seen += keys
    assert sizes == [20, 20, 20, 20, 15] and len(set(seen)) == 95
    assert resp.call("SCAN", 0, "MATCH", "l*") == [b"0", [b"list"]]


def test_reply_too_long_to_withhold_is_still_whole(resp):
    keys = [f"k{n}" for n in range(12)]
    values = [bytes([n]) * MIB for n in range(12)]
    resp.pipeline([("SET", *pair) for pair in zip(keys, values)])
    replies = resp.pipeline([("MULTI",), ("MGET", *keys, "k0"), ("EXISTS", *keys), ("EXEC",)])
    assert replies[-1] == [values + values[:1], 12]


@pytest.mark.unsanitized
def test_command_may_have_a_million_keys(resp):
    resp.call("MSET", "0", "first", "1048575", "last")
    assert resp.call("EXISTS", *range(1048576)) == 2


def test_client_may_write_a_deep_pipeline_before_it_reads(resp):
    key, value, count = "k" * 500, b"v" * 1000, 30000
    resp.call("SET", key, value)
    resp.send(encode_command("GET", key) * count)
    resp.half_close()
    assert resp.read_to_end() == b"$1000\r\n%b\r\n" % value * count


def test_client_may_leave_in_the_middle_of_anything(shared, resp):
    keys = [f"k{n}" for n in range(2000)]
    for words in [("MGET", *keys), ("DEL", *keys), ("KEYS", "*"), ("INCR", "n")] * 5:
        with shared.resp() as hasty:
            hasty.send(b"PING\r\n" + encode_command(*words) * 3)
    assert resp.call("EXISTS", *keys) == 0


def test_quit_waits_for_earlier_replies_and_ignores_later_commands(shared, resp):
    client = shared.resp()
    client.send(b"INCR n\r\nQUIT\r\nINCR n\r\n")
    assert client.read_to_end() == b":1\r\n+OK\r\n"
    assert resp.call("MGET", "n") == [b"1"]
    assert resp.call("SORT", "n") == RespError(
        "ERR unknown command 'SORT', with args beginning with: 'n' "
    )
