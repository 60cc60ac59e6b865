"""Seeded random commands, edge cases and mistakes included, whose replies do not depend on time."""

import random

FAR = 4_000_000_000  # seconds since the epoch
NUMBERS = [0, 1, -1, 2, -2, 3, 5, -7, 100, 2**63 - 1, -2**63, 2**63, "01", "1.5", "x", ""]
VALUES = ["", "a", "b", "hello", "10", "-3", "2.5", " 1", "9223372036854775806", b"\0\xff\r\n"]
# On both sides of each size at which an integer, a text or a collection is laid out otherwise.
INTEGERS = [0, 1, 2, 7, -1, 127, 128, -128, -129, 28671, 28672, 32768, 2**31, -2**63, 2**63 - 1]
LONG = [letter * size for letter in "pq" for size in (64, 65, 127, 128, 129, 512, 513, 5000)]
CROWDS = [3, 63, 64, 65, 127, 128, 129, 511, 512, 513, 3000]
SCORES = [0, 1, 2, 3, -1, 1.5, -2.25, 0.1, 28672, 2**53, 2**53 + 2, 1e17, "1e308", "-1e308",
          "5e-324", "inf", "-inf", "+inf", "0x10", "1.", " 1", "1 ", "nan", "1e999", "", "x"]

# A lower-case word is drawn from CHOICES; one that ends in ? may be left out, and in + repeated.
# A key has the type that its word says, most of the time. Those after "tagged" share a position.
FORMS = """
    GET key; GET key; SET key value; SET key value option? option?; SETNX key value
    SET key value deadline option?; SETEX key life value; PSETEX key life value; GETSET key value
    GETDEL key; GETEX key deadline?; GETEX key PERSIST; MGET key+; MSET pair+
    APPEND key value; STRLEN key; GETRANGE key number number; SETRANGE key offset value
    SUBSTR key number number; tagged MSETNX pair+
    INCR key; DECR key; INCRBY key number; DECRBY key number; INCRBYFLOAT key float
    DEL any+; UNLINK any; EXISTS any+; TOUCH any+; TYPE any; PERSIST any
    EXPIREAT any seconds when? when?; PEXPIREAT any millis when?; EXPIRE key past when?
    PEXPIRE key past; EXPIRETIME any; PEXPIRETIME any; TTL absent; PTTL absent
    KEYS pattern; DBSIZE; PING value?; ECHO value; MEMORY USAGE any samples?
    tagged RENAME any any; tagged RENAMENX any any; tagged COPY any any copying? copying?
    SCAN 0 COUNT 100000 TYPE type; RANDOMKEY

    SETBIT key place bit; SETBIT key place bit; GETBIT key place; BITCOUNT key; BITPOS key bit
    BITCOUNT key span span unit?; BITCOUNT key span; BITPOS key bit span; BITFIELD_RO key field?
    BITPOS key bit span span unit?; tagged BITOP operation key key+; BITFIELD key field+
    BITFIELD key field+; SET key sentence; tagged LCS key key comparing? comparing? comparing?

    LPUSH list member+; RPUSH list member+; RPUSH list crowd; LPUSH list crowd; LPUSHX list member+
    RPUSHX list member+; LPOP list index?; RPOP list index?; LRANGE list index index
    LRANGE list 0 -1; LLEN list; LINDEX list index; LREM list number member; LTRIM list index index
    LSET list index member; LINSERT list side member member; LPOS list member finding? finding?
    LPOS list member finding+; tagged LMOVE list list end end; tagged RPOPLPUSH list list
    tagged LMPOP 2 list list end counting?; tagged LMPOP few list end counting? counting?

    HSET hash entry+; HSET hash entry+; HSET hash entries; HMSET hash entry+; HSET hash member+
    HMSET hash member+; HSETNX hash member member; HGET hash member; HMGET hash member+
    HDEL hash member+; HDEL hash crowd; HEXISTS hash member; HSTRLEN hash member; HLEN hash
    HINCRBY hash member number; HINCRBYFLOAT hash member float; HGETALL hash; HKEYS hash
    HVALS hash; HRANDFIELD hash; HRANDFIELD hash draws values?; HSCAN hash cursor scanning? all

    SADD set member+; SADD set integer+; SADD set integer+; SADD set crowd; SREM set member+
    SREM set crowd; SISMEMBER set member; SMISMEMBER set member+; SCARD set; SMEMBERS set
    SPOP set taking; SRANDMEMBER set draws? values?; SSCAN set cursor scanning? all
    tagged SMOVE set set member; tagged SUNION set+; tagged SINTER set+; tagged SDIFF set+
    tagged SUNIONSTORE set set+; tagged SINTERSTORE set set set?; tagged SDIFFSTORE set set set?
    tagged SINTERCARD 2 set set most?; tagged SINTERCARD few set most?

    ZADD zset scored+; ZADD zset scored+; ZADD zset adding? adding? adding? scored+
    ZADD zset adding? ranking; ZADD zset adding+; ZADD zset adding? INCR scored
    ZINCRBY zset score member; ZREM zset member+; ZREM zset crowd; ZCARD zset; ZSCORE zset member
    ZMSCORE zset member+; ZRANK zset member; ZREVRANK zset member; ZPOPMIN zset index?
    ZPOPMAX zset index?; ZPOPMIN zset 1 2; tagged ZMPOP 2 zset zset extreme counting?
    tagged ZMPOP few zset extreme; ZRANDMEMBER zset; ZRANDMEMBER zset draws scores?
    ZSCAN zset cursor scanning? all; ZRANGE zset 0 -1 WITHSCORES; ZRANGE zset index index ranging?
    ZRANGE zset bound bound BYSCORE ranging? ranging?; ZREVRANGE zset index index ranging?
    ZRANGEBYSCORE zset bound bound ranging? ranging?; ZREVRANGEBYSCORE zset bound bound ranging?
    ZCOUNT zset bound bound; ZREMRANGEBYRANK zset index index; ZREMRANGEBYSCORE zset bound bound
    tagged ZRANGESTORE zset zset index index ranging?
    tagged ZRANGESTORE zset zset bound bound BYSCORE ranging? ranging?
    ZADD level 0 member 0 member; ZADD level flat; ZRANGE level word word BYLEX ranging? ranging?
    ZRANGEBYLEX level word word ranging?; ZREVRANGEBYLEX level word word ranging?
    ZLEXCOUNT level word word; ZREMRANGEBYLEX level word word
    tagged ZRANGESTORE zset level word word BYLEX ranging?
    tagged ZUNION 2 source source combining? combining?; tagged ZDIFF 2 source source combining?
    tagged ZINTER 2 source source combining? combining?; tagged ZUNION few source combining?
    tagged ZUNION 3 source source source WITHSCORES; tagged ZINTERCARD 2 source source most?
    tagged ZUNIONSTORE zset 2 source source combining? combining?; tagged ZINTERCARD few source
    tagged ZINTERSTORE zset 2 source source combining? combining?
    tagged ZDIFFSTORE zset 2 source source combining?; tagged ZDIFFSTORE zset few source
"""
RARE_FORMS = """
    SELECT database; SELECT database; FLUSHDB mode?; MSET key value key; GET; NOTHING value+
    HELLO 2; HELLO 3; DISCARD; EXEC; MULTI key; OBJECT ENCODING; MEMORY USAGE; OBJECT nothing key
"""
CHOICES = {
    "absent": ["never-set"],
    "value": VALUES,
    "number": NUMBERS,
    "offset": [0, 1, 4, 20, -1, "x"],
    "float": ["1", "0.5", "-2.25", "1e2", "inf", "nan", "x"],
    "option": ["NX", "xx", "GET", "KEEPTTL", "other"],
    "when": ["NX", "XX", "GT", "lt", "other"],
    "life": [0, -1, "x", 2**63 - 1],
    "past": [0, -5, "x", 2**63 - 1],
    "seconds": [1, FAR, FAR + 1, FAR + 2, "x"],
    "millis": [1, FAR * 1000, FAR * 1000 + 1501],
    "deadline": [("EXAT", FAR), ("pxat", FAR * 1000 + 499), ("EX", 0), ("PX", "x"), ("EXAT",)],
    "pair": "key value",
    "pattern": ["*", "k?", "k[1-3]*", "k[^1]", "*t*", "\\k1", "k1[", ""],
    "database": [0, 0, 0, 0, 1, 15, 16, -1, "x"],
    "mode": ["ASYNC", "sync", "other"],
    "samples": [("SAMPLES", 0), ("samples", 5), ("SAMPLES", -1), ("SAMPLES", "x"), "SAMPLES"],
    "copying": ["REPLACE", "replace", ("DB", 0), ("db", 1), ("DB", 16), ("DB", -1), ("DB", 2**40),
                ("DB", "x"), "DB"],
    "type": ["string", "list", "hash", "set", "ZSET", "stream"],

    "place": [0, 1, 7, 8, 9, 63, 64, 100, 700, -1, 2**32, "#1", "x"],
    "bit": [0, 1, 0, 1, 0, 1, 2, -1, "x"],
    "span": [0, 1, 2, 3, 9, 17, 70, 600, -1, -2, -5, -20, -700, 2**63 - 1, -2**63, "x"],
    "unit": ["BIT", "bit", "BYTE", "other", ("BIT", "BIT")],
    "operation": ["AND", "or", "XOR", "NOT", "other"],
    "field": ["GET width at", "get width at", "SET width at amount", "INCRBY width at amount",
              "OVERFLOW rule SET width at amount", "overflow rule INCRBY width at amount",
              "OVERFLOW rule INCRBY width at amount", "OVERFLOW rule"],
    "width": ["i1", "u1", "u4", "i5", "u8", "i8", "i16", "u31", "u63", "i63", "i64"] * 4
    + ["u64", "i0", "i65", "I8", "x", ""],
    "at": [0, 1, 7, 8, 60, 100, "#0", "#1", "#3"] * 4 + [-1, 2**32, "#-1", "#", "x"],
    "amount": [0, 1, -1, 7, -8, 127, 128, -129, 255, 256, 2**62, 2**63 - 1, -2**62] * 2 + ["x"],
    "rule": ["WRAP", "SAT", "sat", "FAIL"] * 4 + ["other"],
    "sentence": ["ohmytext", "mynewtext", "abcabba" * 9, "cbabac" * 12, b"\xff" * 20, b"\0" * 20],
    "comparing": ["LEN", "IDX", "idx", "WITHMATCHLEN", ("MINMATCHLEN", 2), ("MINMATCHLEN", -1),
                  ("MINMATCHLEN", "x"), "MINMATCHLEN"],

    "member": VALUES * 4 + INTEGERS * 2 + ["m1", "m2", "m64", "m500", "-0", "+1", "01"] * 4 + LONG,
    "integer": INTEGERS + list(range(40)),
    "index": NUMBERS + [0, 1, -1, -1, 63, 64, 65, -64, 127, 128, -129, 500, -500, 2900],
    "side": ["BEFORE", "after", "AFTER", "other"],
    "end": ["LEFT", "right"] * 5 + ["other"],
    "finding": ["RANK rank", "COUNT number", "MAXLEN number", "RANK -1", "COUNT 0", "RANK"],
    "rank": [0, 1, 2, -2, 100, 2**63 - 1, 1 - 2**63, "x"],
    "counting": ["COUNT index", "count 2", "COUNT"],
    "few": [1, 1, 1, 0, -1, 9, "x"],
    "entry": "member member",
    "draws": [0, 1, 2, 100, -1, -5, -600, 2**62, 2**63 - 1, -2**63, "x"],
    "taking": [0, 10_000, 0, -1, "x", (1, 1)],
    "values": ["WITHVALUES", "withvalues", "other"],
    "scores": ["WITHSCORES", "withscores", "other"],
    "cursor": [0, 0, 0, 0, 0, "", "x", " 0"],
    "scanning": ["MATCH *", "MATCH m1*", "match ?", "MATCH *[0-9]", "COUNT 0", "COUNT x",
                 "TYPE set"],
    "all": "COUNT 100000",
    "most": ["LIMIT number", "limit 2", "LIMIT"],
    "score": SCORES + [0, 1, 2, 3, 1.5] * 9,
    "scored": "score member",
    "adding": ["NX", "XX", "GT", "lt", "CH", "ch", "INCR"],
    "extreme": ["MIN", "max"] * 5 + ["other"],
    "bound": [f"{mark}{score}" for score in SCORES + [20, 90] for mark in ("", "", "(")]
    + ["-inf", "+inf"] * 20,
    "word": [mark + word for word in ("", "a", "b", "1", "m1", "m2", "m500", "p" * 65, "q")
             for mark in "[("] + ["-", "+"] * 5 + ["a", "", "+a"],
    "ranging": ["WITHSCORES", "withscores", "REV", "rev", "LIMIT index index", "LIMIT 1 3",
                "LIMIT 0 -1", "LIMIT 1", "BYSCORE BYLEX"],
    "combining": ["WITHSCORES", "WITHSCORES", "WEIGHTS score score", "weights -1 0", "WEIGHTS 1",
                  "AGGREGATE MIN", "aggregate MAX", "AGGREGATE SUM", "AGGREGATE other", "LIMIT 1"],
}
# The choices of these are forms themselves.
NESTED = {"field", "finding", "counting", "scanning", "most", "ranging", "combining"}
TYPES = {"key": "k", "list": "l", "hash": "h", "set": "s", "zset": "z"}
# Their order is Redis's only while it has them packed.
ORDERED_IF_PACKED = {"HGETALL", "HKEYS", "HVALS", "HSCAN", "SMEMBERS", "SSCAN", "ZSCAN"}


UNORDERED = {"KEYS", "SUNION", "SINTER", "SDIFF", "SPOP"}
AT_RANDOM = {"RANDOMKEY", "SRANDMEMBER", "HRANDFIELD", "ZRANDMEMBER"}
SPLIT = {"MGET", "MSET", "DEL", "EXISTS", "TOUCH"}
NOT_IN_SCRIPTS = {"DBSIZE", "FLUSHDB", "HELLO", "MEMORY", "MULTI", "OBJECT"}
RELAY = "redis.setresp(ARGV[1] + 0) return redis.pcall(unpack(ARGV, 2))"


def _forms(text):
    return [form.split() for line in text.splitlines() if line.strip() for form in line.split(";")]


def command_names():
    return {form[form[0] == "tagged"] for form in _forms(FORMS) + _forms(RARE_FORMS)}


class Commands:
    """In whole databases no key needs a tag, and none can be copied to another database."""

    def __init__(self, seed, whole=False):
        self._random = random.Random(seed)
        self._common, self._rare = _forms(FORMS), _forms(RARE_FORMS)
        self._whole = whole
        self._tagged = False

    def take(self, count):
        """At least `count` commands, with no MULTI left open."""
        commands = []
        while len(commands) < count:
            if self._random.random() < 0.03:
                queued = [self._next() for _ in range(self._random.randrange(8))]
                commands += [("MULTI",), *sum(queued, []), ("EXEC",)]
            else:
                commands += self._next()
        return commands

    def _next(self):
        form = self._random.choice(self._rare if self._random.random() < 0.005 else self._common)
        self._tagged = form[0] == "tagged"
        words = self._expand(form[self._tagged:])
        if self._whole and words[0] == "COPY":
            words = [word for word in words if word == "REPLACE" or word in words[:3]]
        if self._may_be_scripted(words) and self._random.random() < 0.2:
            return [("EVAL", RELAY, 1, "{t}", self._random.choice([2, 3]), *words)]
        if words[0] in ORDERED_IF_PACKED:
            return [("OBJECT", "ENCODING", words[1]), tuple(words)]
        return [tuple(words)]

    def _may_be_scripted(self, words):
        """Its reply must have one right form, and its keys must lie where the script runs."""
        is_free = words[0] in {*ORDERED_IF_PACKED, *UNORDERED, *AT_RANDOM, *NOT_IN_SCRIPTS}
        return not is_free and not words[0].endswith("SCAN") and len(words) < 5000 and (
            self._whole or self._tagged and words[0] != "COPY"
            or len(words) > 1 and str(words[1]).startswith("{t}") and words[0] not in SPLIT
        )

    def _expand(self, form):
        words = []
        for slot in form:
            is_slot = slot.rstrip("?+").islower() and slot[0] != "-"
            least, most = {"?": (0, 1), "+": (1, 5)}.get(is_slot and slot[-1], (1, 1))
            for _ in range(self._random.randint(least, most)):
                words += self._draw(slot.rstrip("?+")) if is_slot else [slot]
        return words

    def _draw(self, slot):
        if slot in (*TYPES, "any", "source", "level"):
            return [self._key(slot)]
        if slot in ("crowd", "entries", "ranking", "flat"):
            return self._crowd(slot)
        choices = CHOICES.get(slot, [slot])
        drawn = choices if isinstance(choices, str) else self._random.choice(choices)
        if isinstance(choices, str) or slot in NESTED:
            return self._expand(drawn.split())
        return list(drawn) if isinstance(drawn, tuple) else [drawn]

    def _key(self, slot):
        rng = self._random
        tag = "{t}" if (self._tagged and not self._whole) or rng.random() < 0.5 else ""
        if slot == "level":  # all its scores are 0, as ranges by member need
            return f"{tag}level{rng.randrange(2)}"
        if slot == "source":
            slot = rng.choice(["zset", "zset", "set"])
        if slot == "any" or rng.random() < 0.03:
            slot = rng.choice(list(TYPES))
        if slot == "key" and not tag and rng.random() < 0.1:
            return rng.choice(["", "a\0b"])
        return f"{tag}{TYPES[slot]}{rng.randrange(4)}"

    def _crowd(self, slot):
        rng = self._random
        prefix, scores = rng.choice(["", "m"]), rng.choice([1, 3, 100])
        members = [f"{prefix}{n}" for n in range(rng.choice(CROWDS))]
        rng.shuffle(members)
        around = {
            "crowd": lambda member: [member],
            "entries": lambda member: [member, rng.randrange(5)],
            "ranking": lambda member: [rng.randrange(scores) / 2, member],
            "flat": lambda member: [0, member],
        }[slot]
        return [word for member in members for word in around(member)]
