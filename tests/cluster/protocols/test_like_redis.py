"""The same bytes go to a real redis-server and to a cluster, and the replies must match."""

import os

import pytest

from harness import RespClient, encode_command, kill
from redis_commands import CROWDS, LONG, Commands, command_names
from redis_replies import TypedClient, differences

SEEDS = os.environ.get("DIFFERENTIAL_SEEDS", "1 2").split()

TRANSCRIPTS = {
    "arity": "GET; GET a b; MSET a; MSET a b c; PING a b; ECHO; SELECT; CLIENT; CLIENT ID 1; "
             "CONFIG; CONFIG GET; COMMAND COUNT 1; TIME 1; DBSIZE 1; KEYS; SCAN; AUTH; RESET 1",
    "unknown": f"nothing; nothing a 'b c' {'x' * 200} y; {'n' * 200}; CLIENT nothing; "
               "CONFIG nothing; COMMAND nothing; client|id; fetch k",
    "inline": r"""set k "a\x41\n\"" ; GET 'k'; ; ECHO 'it\'s'; ECHO "" """,
    "names": "CLIENT GETNAME; CLIENT SETNAME 'a b'; CLIENT SETNAME me; CLIENT GETNAME; "
             "CLIENT SETNAME ''; CLIENT GETNAME",
    "select": "SET k 0; SELECT 1; GET k; SET k 1; SELECT 16; SELECT -1; SELECT x; "
              "SELECT 99999999999; FLUSHDB; DBSIZE; RESET; GET k",
    "hello": "HELLO 1; HELLO 4; HELLO x; HELLO 3 AUTH a; HELLO 3 nothing; HELLO 3 AUTH a b; GET k",
    "no_password": "AUTH secret; AUTH default secret; AUTH someone secret; AUTH a b c",
    "scan": "SCAN x; SCAN 0 COUNT 0; SCAN 0 COUNT x; SCAN 0 MATCH; SCAN 0 other 1; SET k v; "
            "SCAN 0; SCAN 0 TYPE list; SCAN 0 TYPE hash; SCAN 0 TYPE STRING MATCH k COUNT 5",
    "flush": "FLUSHDB now; FLUSHALL SYNC ASYNC; SET k v; SELECT 2; FLUSHALL async; SELECT 0; GET k",
    "multi": "EXEC; DISCARD; MULTI; EXEC; MULTI; MULTI; SET k v; INCR k; MSET a; EXEC; MULTI; "
             "SET k w; DISCARD; MULTI; SET k w; nothing; EXEC; MULTI; SET k w; EXEC now; GET k",
    "inside_multi": "MULTI; SET k 0; SELECT 1; SET k 1; PING; MSET a 1 b 2 c; DBSIZE; FLUSHDB; "
                    "GET k; CLIENT SETNAME me; SCAN x; EXEC; GET k; MULTI; SET k 2; RESET; GET k",
    "watch": "WATCH; UNWATCH; UNWATCH k; WATCH k; MULTI; WATCH k; SET k 1; UNWATCH; EXEC; WATCH k; "
             "SET k 2; EXEC; DISCARD; MULTI; GET k; EXEC; MULTI; EXEC; WATCH k k; MULTI; EXEC",
    "unwatch": "WATCH k; SET k 1; UNWATCH; MULTI; GET k; EXEC; WATCH k; SET k 2; MULTI; DISCARD; "
               "MULTI; GET k; EXEC; WATCH k; DEL k; MULTI; nothing; EXEC; MULTI; GET k; EXEC",
    "aborted": "WATCH k; SET k 0; MULTI; SELECT 1; PING; SET k 1; EXEC; GET k; SELECT 1; WATCH k; "
               "SELECT 0; SET k 2; MULTI; SELECT 1; MSET k 3 k 4; EXEC; GET k",
    "config": "CONFIG GET save; CONFIG GET appendonly; CONFIG GET nothing; INFO nothing; "
              "CONFIG SET hash-max-ziplist-entries 512; CONFIG SET nothing 1; CONFIG SET save; "
              "CONFIG SET save '' timeout; CONFIG SET maxmemory-policy allkeys-lru; FUNCTION FLUSH",
    "client_list": "CLIENT LIST TYPE pubsub; CLIENT LIST TYPE x; CLIENT LIST ID x; CLIENT LIST x; "
                   "CLIENT LIST ID 999999; CLIENT INFO x",
    "subcommands": "OBJECT; OBJECT ENCODING; OBJECT ENCODING a b; OBJECT x; MEMORY; MEMORY USAGE; "
                   "object|encoding a b; MULTI; OBJECT ENCODING k; EXEC",
    "integers": "SADD {t}a 5 -3 70000 1; SADD {t}b 9 1 2 -3; SUNION {t}a {t}b; SINTER {t}a {t}b; "
                "SDIFF {t}a {t}b; SRANDMEMBER {t}a 9",
    "turned": "RPUSH l a; EXPIREAT l 4000000000; LMOVE l l LEFT RIGHT; EXPIRETIME l",
    "huge_counts": "HSET h a 1; HRANDFIELD h -9223372036854775807 WITHVALUES; "
                   "SRANDMEMBER absent -9223372036854775807; "
                   "MULTI; HSET h b 2; HRANDFIELD h -9223372036854775808; EXEC",
}
LOGIN = ("GET k; PING; MULTI; EXEC; nothing; GET; HELLO 3; AUTH wrong; HELLO 3 AUTH default wrong; "
         "AUTH someone {0}; AUTH {0}; GET k; AUTH wrong; GET k; RESET; GET k; AUTH default {0}")


def converse(address, script, greeting=b""):
    """The raw lines that come back, without those that answer `greeting`."""
    with RespClient(address) as client:
        if greeting:
            client.send(greeting)
            client.read_reply()
        client.send(script.replace(";", "\r\n").encode() + b"\r\nQUIT\r\n")
        return client.read_to_end().split(b"\r\n")


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("script", TRANSCRIPTS.values(), ids=TRANSCRIPTS)
def test_transcript_matches_byte_for_byte(shared, redis, script, protocol):
    script, hello = "FLUSHALL;" + script, encode_command("HELLO", protocol)
    assert converse(shared.balancers()[0]["redis"], script, hello) == converse(redis, script, hello)


def test_logging_in_matches(sandbox):
    cluster = sandbox.cluster(secure=True, balancers=1)
    ours = cluster.balancers()[0]["redis"]
    theirs = sandbox.redis("--requirepass", cluster.token)
    for script in (LOGIN.format(cluster.token), "*11", "*1;$16385"):
        assert converse(ours, script) == converse(theirs, script)
    with RespClient(ours) as client:
        assert client.call("HELLO", 3, "AUTH", "default", cluster.token)[b"proto"] == 3
        assert client.call("SET", "k", "v") == "OK"


def test_command_table_matches(shared, redis):
    ours = shared.resp().call("COMMAND")
    with RespClient(redis) as client:
        theirs = client.call("COMMAND", "INFO", *[row[0] for row in ours])

    def facts(row):
        return row[:2], "write" in row[2], "movablekeys" in row[2], row[3:6]

    assert list(map(facts, ours)) == list(map(facts, theirs))


def test_random_commands_are_all_that_a_node_runs(shared):
    rows = shared.resp().call("COMMAND")
    on_nodes = {row[0].decode().upper() for row in rows if row[2]}
    scripts = {name for name in on_nodes if name.startswith("EVAL")}  # which have their own tests
    assert on_nodes - scripts - command_names() == {"FLUSHALL"}  # which each transcript begins with


def test_encodings_change_at_the_same_sizes(shared, redis):
    commands = [("FLUSHALL",)]
    for members in [*([*range(count)] for count in CROWDS), *([text] for text in LONG), ["a", 1]]:
        for name, words in ("HSET", [[each, 1] for each in members]), (
            "HSET", [[1, each] for each in members]
        ), ("ZADD", [[1, each] for each in members]), ("SADD", [members]), ("RPUSH", [members]):
            commands += [(name, "k", *sum(words, [])), ("OBJECT", "ENCODING", "k"), ("DEL", "k")]
    for value in 12, "012", "x" * 44, "x" * 45:
        commands += [("SET", "k", value), ("OBJECT", "ENCODING", "k")]
    with RespClient(redis) as theirs:
        assert shared.resp().pipeline(commands) == theirs.pipeline(commands)


def test_comparison_notices_another_order_type_or_value():
    a, b = ("$", b"a"), ("$", b"b")
    commands = [("OBJECT", "ENCODING", "k"), ("HKEYS", "k")]
    for encoding, got, differs in [
        (b"hashtable", ("*", [b, a]), False), (b"listpack", ("*", [b, a]), True),
        (b"hashtable", ("~", [a, b]), True), (b"hashtable", ("*", [a, a]), True),
    ]:
        told = "$", encoding
        assert any(differences(commands, [told, got], [told, ("*", [a, b])])) == differs


@pytest.mark.heavy
@pytest.mark.parametrize("seed", SEEDS)
def test_random_commands_match_while_the_cluster_splits_and_loses_nodes(sandbox, seed):
    whole = int(seed) % 3 == 2
    cluster = sandbox.cluster(nodes=2, balancers=1, hash_seed=seed,
                              whole_databases="0,1,15" if whole else "none")
    ours = sandbox.own(TypedClient(cluster.balancers()[0]["redis"]))
    theirs = sandbox.own(TypedClient(sandbox.redis()))
    source = Commands(seed, whole)

    def compare():
        commands = [("HELLO", 2 + compare.rounds % 2), *source.take(400)]
        compare.rounds += 1
        for words, got, wanted in differences(commands, ours.pipeline(commands),
                                              theirs.pipeline(commands)):
            pytest.fail(f"{str(words)[:500]}\nours: {str(got)[:500]}\nRedis: {str(wanted)[:500]}")

    def compare_until(condition):
        cluster.wait_for(lambda view: compare() or condition(view), "a change", interval=0)

    # Ballast, in a database that the commands leave alone, gives every virtual node a median.
    ballast, compare.rounds = cluster.resp(), 0
    ballast.pipeline([("SELECT", 9)] + [("SET", n, "v") for n in range(2000)])
    for _ in range(3):
        compare_until(lambda view: any(entry["items"] > 100 for entry in view["virtual_nodes"]))
        cluster.split()
        compare_until(lambda view: view["settled"])
        victim = cluster.primary_of("{t}")
        kill(victim["pid"])
        compare_until(lambda view: view["settled"] and all(
            victim["id"] not in (entry["primary"], *entry["followers"])
            for entry in view["virtual_nodes"]
        ))
    while compare.rounds < 50:
        compare()
    assert ballast.call("DBSIZE") == 2000
