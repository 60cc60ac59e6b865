"""What a script cannot reach or change, and the limits that end it without failing its node."""

import hashlib

import pytest

from harness import (
    MIB, MemoryBounds, RespError, assert_no_failure, encode_command, kill, metric, wait_until,
)

ENDLESS = [
    "while true do end",
    "while true do pcall(function() while true do end end) end",
    "xpcall(error, function() while true do end end)",
    "coroutine.wrap(function() while true do end end)()",
    "local function f() return f() end f()",
    "while true do redis.pcall('get', KEYS[1]) end",
    "while true do cjson.decode(cjson.encode({1})) redis.sha1hex('') end",
    "return string.find(string.rep('a', 200), string.rep('.-', 20) .. 'b')",
    "return string.find(string.rep('a', 4e5), string.rep('a', 2e5) .. 'b', 1, true)",
    "table.insert({}, -2^31 + 1, 1)",
    # Lua hashes only some bytes of a long string, so all of these collide.
    "local t = {} for i = 1, 3000 do t[i] = ('%04x'):format(i) end local x = ('x'):rep(124) "
    "local text = '[\"' .. table.concat(t, x .. '\",\"') .. '\"]' "
    "while true do cjson.decode(text) end",
]
GREEDY = [
    "return #string.rep('x', 2^30)",
    "local t = {} for i = 1, 1e9 do t[i] = {} end",
    "local s = 'x' while true do pcall(function() s = s .. s end) end",
    "local t = {string.rep('x', 1000)} for i = 1, 60 do t = {t, t} end return t",
    "local t = {1} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
    "return cjson.decode('[' .. string.rep('{},', 2e5) .. '1]')",
    "local t, s = {}, string.rep('x', 1e5) for i = 1, 7000 do t[i] = s end redis.call(unpack(t))",
]
REFUSED = {
    "local t = {} t[1] = t return t": "contains itself",
    "local t = {} t.map = {[t] = t} return t": "contains itself",
    "local function f() return (('a'):gsub('a', f)) end f()": "stack overflow",
    "return string.find(string.rep('a', 3e5), string.rep('a?', 3e5))": "pattern too long",
    "return unpack({}, -2^31, 2^31 - 1)": "too many results",
    "return " + "(" * 10_000 + "1": "too many syntax levels",
    "--" + "x" * MIB: "script exceeds maximum allowed size",
    "return redis.call('keys', '*')": "--whole-databases",
}
ABSENT = ("os io package require module debug load loadstring loadfile dofile getfenv setfenv "
          "newproxy print")
TAMPERING = [
    "leak = 1", "_G.leak = 1", "rawset(_G, 'leak', 1)", "string.leak = 1", "string.rep = nil",
    "rawset(string, 'leak', 1)", "table.insert(math, 1)", "table.insert(_G, 1)", "cjson.leak = 1",
    "getmetatable('').__index.leak = 1", "getmetatable(_G).__index.leak = 1", "redis.call = nil",
    "setmetatable(_G, {})", "setmetatable(redis, nil)", "collectgarbage('stop')",
    "cjson.encode_max_depth(1)", "string.dump(function() end)", "KEYS = 1",
]


@pytest.fixture(scope="module")
def cluster(module_sandbox):
    return module_sandbox.cluster(balancers=1, script_timeout="100ms", script_memory="4M")


def error_of(reply):
    assert isinstance(reply, RespError), reply
    return reply.message


def test_nothing_outside_the_interpreter_is_in_reach(resp):
    for name in ABSENT.split():
        assert f"global variable '{name}'" in error_of(resp.call("EVAL", f"{name}()", 0))


def test_a_script_changes_nothing_for_the_next(resp):
    for script in TAMPERING:
        error_of(resp.call("EVAL", script, 0))
    first = "KEYS[1] = 1 ARGV.x = 1 redis.setresp(3) redis.call('select', 1) math.randomseed(1) " \
            "return tostring(math.random())"
    second = "return {#KEYS, ARGV.x or 0, redis.call('get', '') or 0, tostring(math.random())}"
    assert resp.call("SET", "", "v") == "OK"
    seeded, after, _, again = resp.pipeline(("EVAL", each, 0) for each in (first, second) * 2)
    assert after[:3] == [0, 0, b"v"] and len({seeded, after[3], again[3]}) == 3


@pytest.mark.heavy
def test_a_script_past_a_limit_is_ended_and_keeps_its_earlier_writes(cluster):
    client, bounds = cluster.resp(), MemoryBounds(cluster)
    endings = [*((script, "--script-timeout (100ms)") for script in ENDLESS), *REFUSED.items()]
    # On a slow machine, the time may be up first.
    for script, cause in endings + [(script, "was ended at --script-") for script in GREEDY]:
        ended, count = client.pipeline([
            ("EVAL", f"redis.call('incr', KEYS[1]) {script}", 1, "count"),
            ("EVAL", "return redis.call('getdel', KEYS[1])", 1, "count"),
        ])
        assert cause in error_of(ended), script[:80]
        assert count == (None if len(script) > 10_000 else b"1")
    bounds.check()
    assert_no_failure(cluster)


def test_memory_counts_what_a_script_keeps_and_not_its_garbage(sandbox):
    client = sandbox.cluster(balancers=1, script_memory="4M", failure_timeout="60s").resp()
    for script in GREEDY:
        assert "--script-memory (4M)" in error_of(client.call("EVAL", script, 0))
    wasteful = "local s = string.rep('x', 5e5) for i = 1, 200 do local t = s .. i end return 1"
    assert client.call("EVAL", wasteful, 0) == 1


def test_the_scripts_of_one_request_share_its_time(cluster):
    scripts = [("EVAL", ENDLESS[0], 1, "k"), ("EVAL", "return 1", 1, "k"), ("EXISTS", "k")]
    first, second, other = cluster.resp().pipeline([("MULTI",), *scripts, ("EXEC",)])[-1]
    assert "--script-timeout" in error_of(first) and second == first and other == 0


def test_a_timeout_that_would_cost_heartbeats_is_refused(sandbox):
    master = sandbox.start_program("master", script_timeout="1500ms")
    assert master.wait() == 2 and "at most half of --failure-timeout" in master.log()


def test_only_keys_of_its_own_position_are_in_reach(resp):
    script = "return {redis.pcall(unpack(ARGV)), redis.call('exists', '{t}a', '{t}b')}"
    for words in ("SET", "x", 1), ("MSET", "{t}a", 1, "x", 1), ("RENAME", "{t}a", "x"):
        error, count = resp.call("EVAL", script, 1, "{t}", *words)
        assert error_of(error).startswith("CROSSSLOT") and count == 0
    assert resp.call("EVAL", script, 1, "{t}", "MSET", "{t}a", 1, "{t}b", 1) == ["OK", 2]
    assert "--whole-databases" in error_of(resp.call("EVAL", "return 1", 2, "a", "b"))


def test_in_a_whole_database_it_can_scan_count_and_flush(sandbox):
    client = sandbox.cluster(balancers=1, whole_databases="0,1").resp()
    keys = {b"k%d" % n for n in range(5000)}
    client.pipeline([("SELECT", 1), ("SET", "k", 1), ("SELECT", 0), *(("SET", k, 1) for k in keys)])

    def relay(*words):
        return client.call("EVAL", "return redis.call(unpack(ARGV))", 0, *words)

    cursor, met = relay("SCAN", 0, "COUNT", 700)
    while cursor != b"0":
        cursor, page = relay("SCAN", cursor, "COUNT", 700)
        assert len(page) < 800
        met += page
    assert sorted(met) == sorted(relay("KEYS", "*")) == sorted(keys)
    assert relay("DBSIZE") == 5000 and len({relay("RANDOMKEY") for _ in range(20)} & keys) > 10
    assert "not allowed" in error_of(relay("FLUSHALL"))
    assert [relay(name) for name in ("FLUSHDB", "DBSIZE", "RANDOMKEY")] == ["OK", 0, None]
    assert client.pipeline([("SELECT", 1), ("DBSIZE",)]) == ["OK", 1]


@pytest.mark.parametrize("size", [600, 100_000, 5 * MIB])
def test_a_reply_that_its_balancer_did_not_expect_runs_nothing_twice(resp, size):
    script = "return {redis.call('incr', KEYS[1]), string.rep('x', ARGV[1])}"
    replies = resp.pipeline([("EVAL", script, 1, "n", size), ("INCR", "n"), ("GET", "n")] * 3)
    assert replies == [
        reply for n in (2, 4, 6) for reply in ([n - 1, b"x" * size], n, b"%d" % n)
    ]
    assert resp.call("EVAL_RO", "return string.rep('x', ARGV[1])", 0, size) == b"x" * size


def test_a_client_that_reads_nothing_holds_up_no_other_script(sandbox):
    cluster = sandbox.cluster(max_nodes=2, request_timeout="2m")
    client, script = cluster.resp(), "redis.call('incr', KEYS[1]) return string.rep('x', ARGV[1])"
    client.call("SET", "large", b"v" * 15 * MIB)
    owner = cluster.locate("large")["primary"]
    key = next(key for key in map(str, range(99)) if cluster.locate(key)["primary"] != owner)
    lazy = cluster.resp()
    assert lazy.call("EVAL", script, 1, key, 1) == b"x"
    # In one piece: once a large reply waits for it, no further request of this client is read.
    commands = [("GET", "large")] * 2 + [("GET", "{large}s"), ("EVAL", script, 1, key, 9 * MIB)]
    lazy.send(b"".join(encode_command(*words) for words in commands))
    wait_until(lambda: client.call("GET", key) == b"2")
    for _ in range(100):
        assert client.call("EVAL", script, 1, "{%s}other" % key, 1) == b"x"
    assert [len(lazy.read_reply() or "") for _ in range(4)] == [15 * MIB, 15 * MIB, 0, 9 * MIB]


def test_a_reply_that_is_given_up_leaves_no_claim_on_the_budget(sandbox):
    cluster = sandbox.cluster(balancers=1, max_nodes=2, client_memory="32M", request_timeout="1s")
    client, slow, value = cluster.resp(), cluster.resp(), b"v" * 15 * MIB
    client.call("SET", "large", value)
    balancer = cluster.balancers()[0]
    slow.send(encode_command("GET", "large"))
    wait_until(lambda: metric(balancer, "balancer_client_memory_used_bytes") > 8 * MIB)
    reply = client.call("EVAL", "return redis.call('get', KEYS[1])", 1, "large")
    assert reply == value or "outcome unknown" in error_of(reply)
    slow.close()
    assert client.call("PING") == "PONG" and cluster.resp().call("GET", "large") == value


def test_on_a_full_node_a_script_may_delete_and_not_add(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=1, balancers=1, node_memory="4M", evict="none")
    client, value = cluster.resp(), "v" * 10_000
    add = "return redis.call('set', KEYS[1], ARGV[1])"
    hoard = "for i = 1, 1e6 do redis.call('set', '{t}' .. i, ARGV[1]) end"
    assert error_of(client.call("EVAL", hoard, 1, "{t}", value)).startswith("OOM")
    assert 4 * MIB < metric(cluster.nodes()[0], "memory_used_bytes") < 5 * MIB
    for script in add, "#!lua\nreturn 1":
        assert error_of(client.call("EVAL", script, 1, "k", "v")).startswith("OOM")
    assert client.call("EVAL", "return redis.call('del', KEYS[1])", 1, "{t}1") == 1
    assert client.call("EVAL", f"#!lua flags=allow-oom\n{add}", 1, "k", "v") == "OK"


def test_scripts_that_write_more_than_they_are_given_have_room_made_for_them(sandbox):
    cluster = sandbox.cluster(nodes=2, max_nodes=2, balancers=1, node_memory="4M")
    script = "return redis.call('setrange', KEYS[1], 50000, 'x')"
    assert set(cluster.resp().pipeline(("EVAL", script, 1, n) for n in range(1000))) == {50001}
    assert_no_failure(cluster)


def test_a_loaded_script_is_known_to_every_balancer_through_failovers_until_a_flush(sandbox):
    cluster = sandbox.cluster(nodes=2)
    first, second = cluster.resp(0), cluster.resp(1)
    names = [first.call("SCRIPT", "LOAD", f"return {n}") for n in range(3)]
    for number, name in enumerate(names):
        assert second.call("EVALSHA", name, 1, "k") == number
        cluster.wait_settled(lambda view: len(view["virtual_nodes"][0]["followers"]) == 1)
        holder = cluster.node(cluster.view()["virtual_nodes"][0]["primary"])
        kill(holder["pid"])
        cluster.wait_for(lambda view: view["virtual_nodes"][0]["primary"] != holder["id"])
    assert second.call("EVALSHA", names[0], 0) == 0 and first.call("DBSIZE") == 0
    assert first.call("SCRIPT", "FLUSH") == "OK"
    assert error_of(second.call("EVALSHA", names[0], 0)).startswith("NOSCRIPT")


@pytest.mark.heavy
@pytest.mark.unsanitized
@pytest.mark.parametrize("count, size", [(6000, 10), (600, 200_000)])
def test_a_flood_of_scripts_takes_bounded_memory_and_spares_those_loaded(sandbox, count, size):
    cluster = sandbox.cluster(nodes=2, max_nodes=2, balancers=1, node_memory="32M")
    client, bounds = cluster.resp(timeout=100), MemoryBounds(cluster, client_memory=0)
    loaded = client.call("SCRIPT", "LOAD", "return 'loaded'")
    assert client.call("EVAL", "return 1".ljust(MIB), 0) == 1
    bodies = [f"return #'{n:0{size}}'" for n in range(count)]
    assert set(client.pipeline(("EVAL", body, 1, "k") for body in bodies)) == {size}
    oldest, newest = (hashlib.sha1(body.encode()).hexdigest() for body in (bodies[0], bodies[-1]))
    assert client.call("SCRIPT", "EXISTS", loaded, oldest, newest) == [1, 0, 1]
    wait_until(lambda: all(metric(node, "idempotency_bytes") < 2 * MIB for node in cluster.nodes()))
    bounds.check()
