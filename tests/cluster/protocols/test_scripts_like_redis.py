"""The same scripts go to a real redis-server and to a cluster, and the replies must match."""

import hashlib
import random
import re

import pytest

from redis_replies import TypedClient

# Each line begins a script, unless it is indented further.
# Its keys are a string, a hash, a set, a sorted set, a list and none.
KEYS = ["{t}string", "{t}hash", "{t}set", "{t}zset", "{t}list", "{t}absent"]
ARGUMENTS = ["one", "", b"\0\xff", "12"]
SET_UP = [
    ("FLUSHALL",), ("SET", KEYS[0], "text"), ("HSET", KEYS[1], "f", "v"), ("SADD", KEYS[2], "m"),
    ("ZADD", KEYS[3], 1.5, "a", "inf", "b"), ("RPUSH", KEYS[4], 1, 2),
]
SCRIPTS = {
    "values": r"""
        return
        return {KEYS, ARGV, #KEYS, #ARGV}
        return {1, 2.9, -2.9, 2^53, 2^63, -2^63, 1/0, 0/0, 'a', '', true, false, nil, 3}
        return nil
        return true, 2
        return false
        return {{}, {{}}, {a = 1}, {[2] = 1}, {1, x = 2}, type, cjson.null}
        return {ok = 'fine'}
        return {{ok = 'a\r\nb'}, {ok = 'a\0b'}, {ok = ''}, {ok = 1}, {err = 1}, {err = 'E e',
            ok = 'o'}}
        return {err = 'plain'}
        return {{err = 'A b\r\nc\r\n'}, {err = 'A\0b'}, {err = '-A b'}, {err = ''}}
        return {{double = 1.5}, {double = 0.1}, {double = 1/0}, {double = -1e300}, {double = '1'}}
        return {{big_number = '123456789012345678901234'}, {big_number = 'a\r\nb'},
            {big_number = 1}}
        return {verbatim_string = {format = 'txt', string = 'a\r\nb'}}
        return {{verbatim_string = {format = 'markdown', string = ''}}, {verbatim_string = {}}}
        return {{map = {a = {map = {[1] = true}}}}, {map = {}}, {set = {a = false}}, {set = 1}}
        return setmetatable({}, {__index = function() return 1 end})
        redis.setresp(3) return {true, false, {map = {a = false}}}
        return {redis.status_reply('a b'), redis.status_reply(), redis.status_reply(1)}
        return {redis.error_reply('A b'), redis.error_reply('a'), redis.error_reply('-A b')}
        return {redis.error_reply(''), redis.error_reply(), redis.error_reply('a', 'b')}
    """,
    "replies": r"""
        return {redis.call('get', KEYS[1]), type(redis.call('get', KEYS[6])), redis.call('ping')}
        return {redis.call('type', KEYS[1]).ok, redis.call('strlen', KEYS[1]) / 8 * 10}
        return {redis.call('hgetall', KEYS[2]), redis.call('smembers', KEYS[3])}
        return {redis.call('zscore', KEYS[4], 'a'), redis.call('zscore', KEYS[4], 'b')}
        return redis.call('zrange', KEYS[4], 0, -1, 'withscores')
        return {redis.call('mget', KEYS[6], KEYS[1], KEYS[2]), redis.call('mget', KEYS[6])}
        return {type(redis.call('lpop', KEYS[6], 1)), redis.call('hscan', KEYS[2], 0)}
        return {redis.call('mset', KEYS[1], 1, KEYS[6], 2), redis.call('mset', KEYS[1], 1)}
        return {redis.call('exists', unpack(KEYS)), redis.call('del', unpack(KEYS))}
        return {redis.call('object', 'ENCODING', KEYS[1]), redis.call('echo', 'a'),
            #redis.call('time')}
        redis.call('select', 1) redis.call('set', KEYS[1], 'other') return redis.call('get',
            KEYS[1])
        return {redis.pcall('select', 16), redis.pcall('select', 'x'), redis.call('ping', 'a')}
        local t = {} for i, n in ipairs({0, -0, -7, 1e15, 1e17, 2^53 + 2, 0.1, 1/3,
            1700000000.123456, 1/0}) do t[i] = redis.call('echo', n) end return t
    """,
    "errors": r"""
        return redis.call('incr', KEYS[1])
        return {redis.pcall('incr', KEYS[1]), redis.pcall('lpop', KEYS[1]).err}
        redis.call('set', KEYS[6], 1) error('after a write')
        return redis.call()
        return redis.call('nothing')
        return {redis.pcall('get'), redis.pcall('get', {}), redis.pcall('get', true), redis.pcall()}
        return {redis.pcall('mset', KEYS[1], 1, KEYS[2]), redis.pcall('time', 1)}
        return {redis.pcall('multi'), redis.pcall('eval', '', 0), redis.pcall('watch', 'k')}
        return {redis.pcall('script', 'flush'), redis.pcall('auth', 'a'), redis.pcall('object',
            'x')}
        return {pcall(redis.call, 'incr', KEYS[1])}
        return {pcall(error, {err = 'A b'}), pcall(error, 'text'), pcall(select, 2, 'a', 'b', 'c')}
        return {xpcall(function() redis.call('incr', KEYS[1]) end, function(e) return e.err end)}
        error({err = 'MINE and more'})
        error(redis.error_reply('short'))
        error('no place', 0)
        error(12)
        error()
        error(true)
        assert(false)
        local function f() return nil + 1 end return f()
        local function f() return 1 + f() end return f()
        return string.rep()
        return (
        return 1 1
        return missing
        fresh = 1
        redis = 1
        redis.call = 1
        function f() end
        rawset(_G, 'a', 1)
        return {select(2, pcall(redis.setresp)), select(2, pcall(redis.setresp, 4))}
        return {select(2, pcall(redis.log)), select(2, pcall(redis.log, 'a', 'b'))}
        return {select(2, pcall(redis.log, 9, 'b')), select(2, pcall(redis.sha1hex))}
    """,
    "libraries": r"""
        return {redis.sha1hex(''), redis.sha1hex(ARGV[3]), redis.sha1hex(12),
            redis.replicate_commands()}
        return {redis.LOG_DEBUG, redis.LOG_WARNING, redis.REDIS_VERSION, redis.REDIS_VERSION_NUM,
            _VERSION}
        return redis.log(redis.LOG_DEBUG, 'a', 1)
        return cjson.encode({1, 'a/"\n', {x = cjson.null}, {}, 0.1, 1e100, true})
        local t = cjson.decode('{"a": [1, null, "\\u00e9"]}') return {t.a[1],
            t.a[2] == cjson.null, t.a[3]}
        return cjson.decode('{"a": ')
        return cjson.encode({f = type})
        return cjson.encode({[1000] = 1})
        return cjson.encode({[2^31] = 1})
        local t = {} t[1] = t return cjson.encode(t)
        return {bit.band(12, 10), bit.tohex(255), bit.tohex(255, -2), bit.lshift(1, 31),
            bit.bxor(1, 3)}
        return {('a b'):upper(), string.format('%5.2f %q', 1, 'a'), ('abc'):find('b'),
            (('ab'):gsub('.', '%0%0'))}
        local t = {3, 1} table.insert(t, 2) table.insert(t, 1, 9) table.sort(t)
            return table.concat(t, ',')
        return {math.floor(-1.5), math.max(1, 2), math.random(3, 3), math.random(1),
            tostring(math.huge)}
        math.randomseed(7) local a = math.random() math.randomseed(7) return a == math.random()
        return math.random(2, 1)
        return {unpack({1, 2, 3}, 2)}
        return unpack({}, 1, 1e6)
        return coroutine.wrap(function() coroutine.yield(redis.call('get', KEYS[1])) end)()
        return {type(collectgarbage('count')), rawget(rawset({}, 1, 2), 1), _G.KEYS == KEYS}
    """,
}
JSON = [  # in pieces
    '[ 1 , -2.5e3 , true , false , null , [ ] , { } ]', '{ "a" : { "" : [ "b" , 0 ] } }',
    r'" a \n \/ \" \\ \b \u0000 \u00e9 \u20ac \ud83d \ude00 é "', '{ "a" : 1 , "a" : 2 }',
]
WRITES = "return redis.call('del', KEYS[1])"
FLAGGED = [
    WRITES, "return 1", f"#!lua\n{WRITES}", f"#!lua flags=\n{WRITES}", "#!lua\n\nerror('third')",
    f"#!lua flags=no-writes\n{WRITES}", "#!lua  flags=no-writes,allow-oom flags=allow-stale\r\n",
    "#!lua flags=no-cluster,allow-cross-slot-keys\n", "#!lua", "#!\n", "#!js\n", "#!lua name=a\n",
    "#!lua flags=a\n", "#!lua flags=no-writes,\n", "#!LUA\n", " #!lua\n", "", b"\x1bLuaQ\0",
]


def sha1(body):
    return hashlib.sha1(body.encode()).hexdigest()


@pytest.fixture(params=[2, 3], ids=["RESP2", "RESP3"])
def compare(request, shared, redis):
    def check(commands):
        mine, real = (client.pipeline(commands) for client in (ours, theirs))
        unlike = [each for each in zip(commands, mine, real) if each[1] != each[2]]
        assert not unlike, "\n".join(f"{a[:2]}\n  ours: {b}\n  Redis: {c}" for a, b, c in unlike)

    with TypedClient(shared.balancers()[0]["redis"]) as ours, TypedClient(redis) as theirs:
        for client in ours, theirs:
            client.call("HELLO", request.param)
        yield check


@pytest.mark.parametrize("group", SCRIPTS)
def test_replies_and_effects_match(compare, group):
    lines = re.split(r"\n {8}(?! )", SCRIPTS[group].strip())
    if group == "replies":
        lines += [f"redis.setresp(3) {line}" for line in lines]
    compare([words for line in lines for words in (
        *SET_UP, ("EVAL", line, len(KEYS), *KEYS, *ARGUMENTS), ("MGET", KEYS[0], KEYS[5]),
    )])


def test_json_matches_however_it_is_damaged(compare):
    rng = random.Random(1)
    texts = ["", "\0a", "1\0", "[" * 999 + "]" * 999, "[" * 1001, "-", "+1", "0x1F", "[nan]", "Inf"]
    others = " ".join(JSON).split() + ["", '"', "\\"]
    for _ in range(3000):
        pieces = rng.choice(JSON).split()
        for _ in range(rng.randrange(3)):
            pieces[rng.randrange(len(pieces))] = rng.choice(others)
        texts.append("".join(pieces))
    compare([("EVAL", "return cjson.encode({cjson.decode(ARGV[1])})", 0, text) for text in texts])
    compare([("EVAL", f"return cjson.encode({value})", 0, bytes(range(256))) for value in (
        "ARGV", "nil", "", "1, 2", "{[1.5] = 1}", "{[0] = 1}", "{[true] = 1}", "{[10] = 1}", "0/0",
        "{[11] = 1}", "{1, 2, 3, 4, 5, [12] = 1}", "{1/3, 2^53, -0.5}", "{[1/0] = 1, a = 1}",
    )])


def test_flags_match(compare):
    compare([(*name, body, *rest) for body in FLAGGED for name, rest in [
        (["EVAL"], [1, "k"]), (["EVAL_RO"], [1, "k"]), (["SCRIPT", "LOAD"], []),
    ]])


def test_counts_of_keys_match(compare):
    compare([(*start, count, "k") for count in (-1, 0, 1, 2, "01", "x", "") for start in [
        ("EVAL", "return {#KEYS, #ARGV}"), ("EVALSHA", "0" * 40), ("EVALSHA_RO", "short"),
    ]] + [("EVAL", "return 1"), ("EVALSHA",)])


def test_loading_and_flushing_match(compare):
    loaded, sent, queued, broken = "return 1", "return 2", "return 3", "return ("
    asking = [("SCRIPT", "EXISTS", *map(sha1, (loaded, sent, queued, broken)), "short")] + [
        ("EVALSHA", sha1(body), 0) for body in (loaded, sent, queued, broken)
    ]
    compare([
        ("SCRIPT", "FLUSH"), *asking, ("SCRIPT", "LOAD", loaded), ("EVAL", sent, 0),
        ("EVAL", broken, 0), ("EVALSHA_RO", sha1(loaded).upper(), 0), ("MULTI",),
        ("SCRIPT", "LOAD", queued), *asking[1:], ("EXEC",), *asking, ("SCRIPT", "FLUSH", "x"),
        ("SCRIPT", "FLUSH", "ASYNC"), *asking, ("EVAL", sent, 0), *asking, ("SCRIPT",),
        ("SCRIPT", "x"), ("SCRIPT", "LOAD"), ("SCRIPT", "EXISTS"), ("SCRIPT", "KILL"),
        ("SCRIPT", "LOAD", ""), ("EVALSHA", sha1(""), 0), ("MULTI",), ("EVAL", sent, 0),
        ("SCRIPT", "FLUSH"), ("EXEC",), *asking, ("EVAL", sent, 0), *asking,
    ])
