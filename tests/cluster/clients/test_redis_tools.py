"""redis-cli and redis-benchmark."""

import csv

import pytest

from harness import encode_command

pytestmark = pytest.mark.unsanitized

BENCHMARKS = "ping set get incr mset lpush rpush lpop rpop sadd hset spop zadd zpopmin lrange_600"


def test_redis_cli_runs_commands_pipes_and_scans(sandbox, server):
    def cli(*words, **options):
        login = {"REDISCLI_AUTH": server.password} if server.password else {}
        done = sandbox.run(["redis-cli", "-h", server.host, "-p", server.port, *words], login,
                           **options)
        assert not done.stderr
        return done.stdout

    assert cli("SET", "colour", "red", "EX", "300") == "OK\n"
    keys = sorted(f"user:{number}" for number in range(2000))
    commands = b"".join(encode_command("SET", key, key.upper()) for key in keys)
    assert b"errors: 0, replies: 2000" in cli("--pipe", input=commands, text=False)

    def check():
        assert sorted(cli("--scan", "--pattern", "user:*").split()) == keys
        assert cli("MGET", "user:7", "colour") == "USER:7\nred\n"

    server.through_a_split(check)
    assert cli("-3", "DBSIZE") == "2001\n"
    assert cli("-n", "1", input="RPUSH queue a b\nLRANGE queue 0 -1\nDBSIZE\n") == "2\na\nb\n1\n"


def test_redis_benchmark_finishes_its_default_run(sandbox, server):
    login = ["-a", server.password] if server.password else []
    done = sandbox.run([
        "redis-benchmark", "-h", server.host, "-p", server.port, *login,
        "-n", "2000", "-r", "500", "--csv",
    ])
    assert done.stderr == ""
    finished = [row["test"].lower() for row in csv.DictReader(done.stdout.splitlines())]
    assert all(any(name.startswith(test) for name in finished) for test in BENCHMARKS.split())

    client = server.cluster.resp(1)

    def check():
        assert sum(map(int, client.call("MGET", *client.call("KEYS", "counter:*")))) == 2000
        assert client.call("LLEN", "mylist") == 2000

    server.through_a_split(check)
