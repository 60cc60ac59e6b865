"""Dumps: /v1/dump, and --save-file."""

import os
import signal
import stat
import threading

import pytest

from checkers import assert_holds, load, make_items
from harness import (
    MIB, HttpClient, RespError, Traffic, assert_no_failure, build, fetch, key_path, kill, pause,
    resume, wait_until,
)

PINNED = build.SOURCE / "tests/cluster/master/format-1.dump"
LARGE = 30_000  # elements, which take several parts
READERS = {
    "string": ["GET"], "list": ["LRANGE", 0, -1], "hash": ["HGETALL"], "set": ["SMEMBERS"],
    "zset": ["ZRANGE", 0, -1, "WITHSCORES"],
}
HEADERS = {"Content-Type": "text/css", "x-artifact-tag": "signed"}


def fill(cluster, large=LARGE):
    numbers = [f"element-{n}" for n in range(large)]
    paired = [word for n, member in enumerate(numbers) for word in (n / 4, member)]
    replies = cluster.resp().pipeline([
        ("SET", "", ""), ("SET", b"\0\xff\r\n", "binary", "EXAT", 4_000_000_000),
        ("SET", "long", "x" * (large * 100)), ("RPUSH", "list", 3, "b", ""),
        ("HSET", "hash", "z", 1, "a", 2), ("SADD", "set", 3, 1, 2), ("ZADD", "zset", "-inf", "m"),
        ("RPUSH", "large list", *numbers), ("HSET", "{tag}hash", *paired),
        ("SADD", "no}tag", *numbers), ("ZADD", "large zset", *paired),
        ("EXPIREAT", "large zset", 4_000_000_000),
        ("SELECT", 15), ("SET", "list", "another database"), ("SADD", "large set", *numbers),
    ])
    assert not [reply for reply in replies if isinstance(reply, RespError)]
    cluster.http().request("PUT", key_path("object", "objects"), "a{}", HEADERS).expect(200)


def contents(cluster):
    """Every key with its value and its deadline, and an object's headers and ETag."""
    found, client = {}, cluster.resp()
    for database in 0, 15:
        keys = client.pipeline([("SELECT", database), ("KEYS", "*")])[1]
        types = client.pipeline(("TYPE", key) for key in keys)
        values = client.pipeline(
            (READERS[kind][0], key, *READERS[kind][1:]) for key, kind in zip(keys, types))
        deadlines = client.pipeline(("PEXPIRETIME", key) for key in keys)
        for key, kind, value, deadline in zip(keys, types, values, deadlines):
            if kind in ("hash", "set") and len(value) > 100:
                value = sorted(zip(value[::2], value[1::2]) if kind == "hash" else value)
            found[database, key] = kind, value, deadline
    stored = cluster.http().request("GET", key_path("object", "objects"))
    found["object"] = [stored.headers.get(name.lower()) for name in [*HEADERS, "etag"]]
    return found


def download(cluster):
    return cluster.admin("GET", "/v1/dump").expect(200).body


def upload(cluster, dump):
    return fetch("POST", cluster.master.url + "/v1/dump", dump, bearer=cluster.secret)


def stop(cluster):
    assert cluster.master.stop() == 0, cluster.master.log()


def restart(cluster, **flags):
    cluster.restart_master(**flags)
    cluster.wait_serving()


def kill_everything(sandbox):
    kill(*sandbox.pids("master"))
    kill(*sandbox.pids())


def test_stop_and_start_bring_back_everything_into_another_shape(sandbox):
    file = sandbox.directory / "cache.dump"
    cluster = sandbox.cluster(save_file=file)
    assert "so the cluster starts empty" in cluster.master.log()
    fill(cluster)
    load(cluster, make_items(8000, size=2000))
    before = contents(cluster)
    stop(cluster)
    assert "saved: items 8014" in cluster.master.log() and not sandbox.pids()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    restart(cluster, nodes=1, copies=1, node_memory="16M", hash_seed=7, whole_databases=15)
    assert contents(cluster) == before
    assert len(cluster.nodes()) > 1 and cluster.events("loaded")[0]["items"] == 8014
    assert not file.exists()

    kill_everything(sandbox)
    restart(cluster)
    assert cluster.resp().call("DBSIZE") == 0 and "starts empty" in cluster.master.log()


def test_every_write_that_a_stop_acknowledges_is_saved(sandbox):
    cluster = sandbox.cluster(save_file=sandbox.directory / "cache.dump", request_timeout="1s")
    load(cluster, make_items(30_000))
    client, counts = cluster.resp(), [0]

    def count():
        with pytest.raises(OSError):
            while True:
                counts.extend(n for n in [client.call("INCR", "n")] if isinstance(n, int))

    counter = threading.Thread(target=count)
    counter.start()
    wait_until(lambda: counts[-1] > 10)
    stop(cluster)
    counter.join()
    restart(cluster)
    assert int(cluster.resp().call("GET", "n")) == counts[-1]


def test_stop_that_is_cut_short_resumes_and_sets_the_file_aside(sandbox):
    file = sandbox.directory / "cache.dump"
    cluster = sandbox.cluster(save_file=file, failure_timeout="30s")
    items, node = make_items(100), cluster.nodes()[0]["pid"]
    load(cluster, items)
    old = download(cluster)
    cluster.resp().call("DEL", "item-0")
    pause(node)
    cluster.master.send_signal(signal.SIGINT)
    wait_until(lambda: cluster.admin("GET", "/ready").status == 503)
    cluster.master.kill()
    resume(node)
    file.write_bytes(old)
    assert cluster.restart_master(save_file=None).wait() == 1
    assert "give the same --save-file" in cluster.master.log()
    restart(cluster, save_file=file)
    assert not file.exists() and not cluster.events("loaded")
    assert_holds(cluster, {**items, "item-0": None})
    assert cluster.resp().call("SET", "new", 1) == "OK"


def test_stop_that_is_cut_short_among_its_nodes_loads_what_they_held(sandbox):
    cluster = sandbox.cluster(save_file=sandbox.directory / "cache.dump", copies=1)
    items = make_items(500)
    load(cluster, items)
    lingering = cluster.balancers()[0]["pid"]
    pause(lingering)
    cluster.master.send_signal(signal.SIGINT)
    wait_until(lambda: not sandbox.pids("childnode"))
    cluster.master.kill()
    resume(lingering)
    restart(cluster)
    assert_holds(cluster, items)


def test_no_client_is_served_before_the_load_and_a_kill_meanwhile_loses_nothing(sandbox):
    file = sandbox.directory / "cache.dump"
    file.write_bytes(PINNED.read_bytes())
    cluster = sandbox.cluster(save_file=file, spawn="none", nodes=1, request_timeout="200ms",
                              wait=False)
    cluster.wait_for(lambda view: len(view["balancers"]) == 2)
    assert fetch("GET", cluster.balancers()[0]["url"] + "/ready").status == 503
    cluster.http().get("list").expect(503)
    cluster.restart_master()
    wait_until(lambda: cluster.view())
    assert file.exists()
    cluster.start_node()
    cluster.wait_serving()
    assert cluster.resp().call("LRANGE", "list", 0, -1) == [b"3", b"b", b""]


def test_load_that_is_taken_up_again_leaves_no_key_unfinished(sandbox):
    """A key of this name is built in place. Here a client stands in for the earlier try."""
    file = sandbox.directory / "cache.dump"
    cluster = sandbox.cluster(save_file=file, copies=1, nodes=1, balancers=1)
    members = [f"element-{n}" for n in range(LARGE)]
    cluster.resp().call("RPUSH", "a}b", *members)
    whole = download(cluster)
    cluster.resp().call("LTRIM", "a}b", 0, 10)
    node = cluster.start_node(standby=True)
    cluster.drain("n1")
    cluster.wait_settled(lambda view: view["virtual_nodes"][0]["primary"] == node.id)
    lingering = cluster.balancers()[0]["pid"]
    pause(lingering)
    cluster.master.send_signal(signal.SIGINT)
    wait_until(lambda: '"loading"' in (cluster.flags["state_dir"] / "state.json").read_text())
    cluster.master.kill()
    resume(lingering)
    file.write_bytes(whole)
    restart(cluster)
    assert cluster.resp().pipeline([("LLEN", "a}b"), ("TTL", "a}b")]) == [LARGE, -1]


def test_save_during_which_keys_are_lost_leaves_no_file(sandbox):
    file = sandbox.directory / "cache.dump"
    cluster = sandbox.cluster(save_file=file, copies=1, failure_timeout="30s")
    load(cluster, make_items(100))
    node = cluster.nodes()[0]["pid"]
    pause(node)
    cluster.master.send_signal(signal.SIGINT)
    wait_until(lambda: cluster.admin("GET", "/ready").status == 503)
    kill(node)
    assert cluster.master.wait() == 1 and not file.exists()
    assert "not saved: some keys lost every copy" in cluster.master.log()


def flipped(dump, at):
    return dump[:at] + bytes([dump[at] ^ 1]) + dump[at + 1:]


DAMAGE = {
    "cut short": lambda dump: dump[:-16],
    "checksum is wrong": lambda dump: flipped(dump, 40),
    "size is wrong": lambda dump: flipped(dump, 14),
    "format 2, which is newer": lambda dump: dump[:8] + b"\2" + dump[9:],
    "not a ringcache dump": lambda dump: b"REDIS0011",
    "follows its end mark": lambda dump: dump + b"\0",
}


def test_bad_dump_is_named_and_a_bad_file_is_kept(sandbox):
    cluster, file = sandbox.cluster(), sandbox.directory / "cache.dump"
    for words, damage in DAMAGE.items():
        assert words in upload(cluster, damage(PINNED.read_bytes())).expect(400).json()["message"]
    file.write_bytes(PINNED.read_bytes()[:-1])
    failing = sandbox.cluster(save_file=file, wait=False).master
    assert failing.wait() == 1 and "cut short" in failing.log()
    assert file.read_bytes() == PINNED.read_bytes()[:-1]
    nowhere = sandbox.cluster(save_file=file.parent / "absent/x", wait=False).master
    assert nowhere.wait() == 1 and "No such file or directory" in nowhere.log()


def test_save_that_finds_no_room_says_so_and_leaves_no_part(sandbox):
    file = sandbox.directory / "cache.dump"
    limited = ["env", "--ignore-signal=XFSZ", "prlimit", f"--fsize={MIB}"]
    cluster = sandbox.cluster(save_file=file, wrapper=limited)
    load(cluster, make_items(2000, size=1000))
    assert cluster.master.stop() == 1
    assert "the data was not saved: cannot write" in cluster.master.log()
    assert not [name for name in os.listdir(sandbox.directory) if name.startswith(file.name)]


def test_pinned_dump_of_format_1_opens_whole(sandbox):
    cluster, fresh = sandbox.cluster(), sandbox.cluster()
    assert upload(cluster, PINNED.read_bytes()).json() == {"loaded": 14, "skipped": 0, "expired": 1}
    fill(fresh, large=3)
    loaded, expected = contents(cluster), contents(fresh)
    assert loaded["object"].pop() != expected["object"].pop()
    assert loaded == expected


def test_curl_copies_a_cluster_under_writes_and_moves(sandbox):
    source, target = sandbox.cluster(secure=True), sandbox.cluster(max_items=4000)
    fill(source)
    load(source, make_items(10_000))
    before = contents(source)
    target.resp().pipeline([("SET", "item-1", "kept"), ("SET", "large list", "kept")])
    writes = [("RPUSH", "large list", "late"), ("HSET", "{tag}hash", 0.0, "element-0")]
    with Traffic(source, writes):
        source.split()
        done = sandbox.run(["sh", "-c", f"""
            curl -fsS --noproxy '*' -u :{source.secret} {source.master.url}/v1/dump |
                curl -fsS --noproxy '*' -X POST -T - {target.master.url}/v1/dump"""])
    assert done.stdout.replace(" ", "") == '{"loaded":10012,"skipped":2,"expired":0}\n'
    kept = {(0, key): ("string", b"kept", -1) for key in (b"item-1", b"large list")}
    assert contents(target) == {**before, **kept}
    assert_no_failure(source)


def test_large_key_is_whole_though_its_primary_dies_under_a_slow_reader(sandbox):
    source, target = sandbox.cluster(nodes=3), sandbox.cluster()
    client, filler = source.resp(), "x" * 2000
    client.pipeline(("RPUSH", "queue", *(f"{n} {filler}" for n in range(start, start + 500)))
                    for start in range(0, 15_000, 500))
    with HttpClient(source.master.url) as reader:
        reader.send(reader.encode("GET", "/v1/dump"))
        reader.read_head().expect(200)
        chunks = [reader.read_chunk()]
        source.admin("GET", "/v1/dump").expect(409)
        kill(source.primary_of("queue")["pid"])
        assert client.call("LPOP", "queue").startswith(b"0 ")
        chunks += iter(reader.read_chunk, b"")
    assert upload(target, b"".join(chunks)).json()["loaded"] == 1
    assert contents(target) == contents(source)


def test_dump_that_does_not_fit_is_refused(sandbox):
    source = sandbox.cluster()
    source.resp().call("SET", "large", "x" * 100_000)
    refusal = upload(sandbox.cluster(max_value="64K"), download(source)).expect(507)
    assert "--max-value" in refusal.json()["message"]
