"""Seeded random commands, edge cases and mistakes included, whose replies do not depend on time."""

import random

FAR = 4_000_000_000  # seconds since the epoch
KEYS = [f"k{n}" for n in range(24)] + [f"{{t}}{n}" for n in range(6)] + ["", "a\0b"]
NUMBERS = [0, 1, -1, 2, -2, 3, 5, -7, 100, 2**63 - 1, -2**63, 2**63, "01", "1.5", "x", ""]
VALUES = ["", "a", "b", "hello", "10", "-3", "2.5", " 1", "9223372036854775806", b"\0\xff\r\n"]

# A lower-case word is drawn from CHOICES; one that ends in ? may be left out, and in + repeated.
FORMS = """
    GET key; GET key; SET key value; SET key value option? option?; SETNX key value
    SET key value deadline option?; SETEX key life value; PSETEX key life value; GETSET key value
    GETDEL key; GETEX key deadline?; GETEX key PERSIST; MGET key+; MSET pair+; MSETNX tagged+
    APPEND key value; STRLEN key; GETRANGE key number number; SETRANGE key offset value
    SUBSTR key number number
    INCR key; DECR key; INCRBY key number; DECRBY key number; INCRBYFLOAT key float
    DEL key+; UNLINK key; EXISTS key+; TOUCH key+; TYPE key; PERSIST key
    EXPIREAT key seconds when? when?; PEXPIREAT key millis when?; EXPIRE key past when?
    PEXPIRE key past; EXPIRETIME key; PEXPIRETIME key; TTL absent; PTTL absent
    LPUSH key value+; RPUSH key value+; RPUSH key value+; LPOP key number?; RPOP key number?
    LRANGE key number number; LRANGE key 0 -1; LLEN key; LINDEX key number
    LREM key number value; LTRIM key number number; KEYS pattern; DBSIZE; PING value?; ECHO value
"""
RARE_FORMS = """
    SELECT database; SELECT database; FLUSHDB mode?; MSET key value key; GET; NOTHING value+
    HELLO 2; HELLO 3; DISCARD; EXEC; MULTI key
"""
CHOICES = {
    "key": KEYS,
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
    "pair": [(key, value) for key in KEYS for value in VALUES],
    "tagged": [(key, "v") for key in KEYS if "{" in key],
    "pattern": ["*", "k?", "k[1-3]*", "k[^1]", "*t*", "\\k1", "k1[", ""],
    "database": [0, 0, 1, 15, 16, -1, "x"],
    "mode": ["ASYNC", "sync", "other"],
}


def _forms(text):
    return [form.split() for line in text.strip().splitlines() for form in line.split(";")]


class Commands:
    def __init__(self, seed):
        self._random = random.Random(seed)
        self._common, self._rare = _forms(FORMS), _forms(RARE_FORMS)

    def take(self, count):
        """At least `count` commands, with no MULTI left open."""
        commands = []
        while len(commands) < count:
            if self._random.random() < 0.03:
                queued = [self._command() for _ in range(self._random.randrange(8))]
                commands += [("MULTI",), *queued, ("EXEC",)]
            else:
                commands.append(self._command())
        return commands

    def _command(self):
        forms = self._rare if self._random.random() < 0.02 else self._common
        words = []
        for slot in self._random.choice(forms):
            least, most = {"?": (0, 1), "+": (1, 5)}.get(slot[-1], (1, 1))
            for _ in range(self._random.randint(least, most)):
                drawn = self._random.choice(CHOICES.get(slot.rstrip("?+"), [slot]))
                words += drawn if isinstance(drawn, tuple) else [drawn]
        return tuple(words)
