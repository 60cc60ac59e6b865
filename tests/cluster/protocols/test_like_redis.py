"""The same bytes go to a real redis-server and to a cluster, and the replies must match."""

import os

import pytest

from harness import RespClient, encode_command, wait_until
from redis_commands import Commands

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
    "config": "CONFIG GET save; CONFIG GET appendonly; CONFIG GET nothing; INFO nothing",
}
LOGIN = ("GET k; PING; MULTI; EXEC; nothing; GET; HELLO 3; AUTH wrong; HELLO 3 AUTH default wrong; "
         "AUTH someone {0}; AUTH {0}; GET k; AUTH wrong; GET k; RESET; GET k; AUTH default {0}")


def start_redis(sandbox, *flags):
    port = sandbox.port()
    sandbox.start(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", *flags],
                  cwd=sandbox.directory)
    wait_until(lambda: sandbox.own(RespClient(f"127.0.0.1:{port}")), "redis-server")
    return f"127.0.0.1:{port}"


@pytest.fixture(scope="module")
def redis(module_sandbox):
    return start_redis(module_sandbox)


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
    theirs = start_redis(sandbox, "--requirepass", cluster.token)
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
        return row[:2], "write" in row[2], row[3:6]

    assert list(map(facts, ours)) == list(map(facts, theirs))


def comparable(commands, replies):
    """Pairs each command with its reply, less what the two servers are free to differ in."""
    def settle(words, reply):
        if words[0] == "HELLO" and isinstance(reply, (list, dict)):
            return type(reply)
        return sorted(reply) if words[0] == "KEYS" and isinstance(reply, list) else reply

    queued = []
    for words, reply in zip(commands, replies):
        if reply == "QUEUED":
            queued.append(words)
        elif words == ("MULTI",):
            queued = []
        elif words == ("EXEC",) and isinstance(reply, list):
            reply = list(comparable(queued, reply))
        yield words, settle(words, reply)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_commands_match_while_the_cluster_splits(sandbox, seed):
    cluster = sandbox.cluster(nodes=1, max_nodes=8, balancers=1, hash_seed=seed)
    ours, theirs = cluster.resp(), sandbox.own(RespClient(start_redis(sandbox)))
    source = Commands(seed)

    def compare():
        commands = source.take(400)
        expected = comparable(commands, theirs.pipeline(commands))
        for got, wanted in zip(comparable(commands, ours.pipeline(commands)), expected):
            assert got == wanted

    # Ballast, in a database that the commands leave alone, gives every virtual node a median.
    ballast = cluster.resp()
    ballast.pipeline([("SELECT", 9)] + [("SET", n, "v") for n in range(2000)])

    def compare_until(condition):
        cluster.wait_for(lambda view: compare() or condition(view), "a split", interval=0)

    for _ in range(4):
        compare_until(lambda view: any(entry["items"] > 100 for entry in view["virtual_nodes"]))
        cluster.split()
        compare_until(lambda view: view["settled"])
    assert len(cluster.nodes()) > 1 and ballast.call("DBSIZE") == 2000
