"""Clients of scripts and WATCH: a lock, a rate limiter, and transfers between accounts."""

import hashlib
import itertools
import time

from harness import RespError


def run_script(session, body, keys, *arguments):
    """By its name, as libraries do. Returns (reply, failure)."""
    tail = len(keys), *keys, *arguments
    reply, failure, _ = session.resp("EVALSHA", hashlib.sha1(body.encode()).hexdigest(), *tail)
    if isinstance(reply, RespError) and reply.message.startswith("NOSCRIPT"):
        reply, failure, _ = session.resp("EVAL", body, *tail)
    assert failure or not isinstance(reply, RespError), reply
    return reply, failure


class Lock:
    """Taken and released by scripts. It has no deadline, so whoever may hold it must release it."""

    clients = 3
    TAKE = "return redis.call('set', KEYS[1], ARGV[1], 'nx') and 1 or 0"
    RELEASE = "return redis.call('get', KEYS[1]) == ARGV[1] and redis.call('del', KEYS[1]) or 0"

    def __init__(self, key):
        self.key = key
        self.tenures = []  # from when each holder knew that it was one, until it began to release
        self._serial = itertools.count()

    def step(self, session):
        token = next(self._serial)
        taken, failure = run_script(session, self.TAKE, [self.key], token)
        if not failure and not taken:
            return
        start = time.monotonic()
        time.sleep(0.002)
        if not failure:
            self.tenures.append((start, time.monotonic()))
        while (outcome := run_script(session, self.RELEASE, [self.key], token))[1]:
            failure = outcome[1]
        assert failure or outcome[0] == 1, "its holder had lost the lock"

    def verify(self, _session):
        tenures = sorted(self.tenures)
        assert tenures, "nobody got the lock"
        assert all(a[1] <= b[0] for a, b in zip(tenures, tenures[1:])), "the lock had two holders"


class Limiter:
    """Admits LIMIT requests in each window. A window ends when somebody has been turned away."""

    clients, LIMIT = 2, 5
    ASK = ("if redis.call('hincrby', KEYS[1], ARGV[1], 0) >= ARGV[2] + 0 then return 0 end "
           "return redis.call('hincrby', KEYS[1], ARGV[1], 1)")

    def __init__(self, key):
        self.key, self.window = key, 0
        self.admitted, self.unknown = [], []

    def step(self, session):
        window = self.window
        place, failure = run_script(session, self.ASK, [self.key], window, self.LIMIT)
        if failure:
            self.unknown.append(window)
        elif place:
            self.admitted.append((window, place))
        elif window == self.window:
            self.window = window + 1

    def verify(self, _session):
        admitted = set(self.admitted)
        assert self.window > 0 and len(admitted) == len(self.admitted), "a place was given twice"
        assert all(place <= self.LIMIT for _, place in admitted), "too many were admitted"
        unknown = sorted(self.unknown)
        for window in range(self.window):
            unused = sum((window, place + 1) not in admitted for place in range(self.LIMIT))
            assert not unused or unused <= unknown.count(window), "too few were admitted"


class Transfers:
    """Money moves between accounts, by script and by WATCH. Each transfer is also counted."""

    clients = 4
    MOVE = ("redis.call('decrby', KEYS[1], ARGV[1]) redis.call('incrby', KEYS[2], ARGV[1]) "
            "return redis.call('incr', KEYS[3])")

    def __init__(self, tag):
        self.accounts, self.count = [f"{{{tag}}}{n}" for n in range(3)], f"{{{tag}}}count"
        self.done, self.unknown = {"script": [], "watch": []}, []

    def step(self, session):
        keys, amount = session.random.sample(self.accounts, 2), session.random.randint(1, 99)
        way = session.random.choice(list(self.done))
        if way == "script":
            number, failure = run_script(session, self.MOVE, [*keys, self.count], amount)
        else:
            number, failure = self._move_by_watch(session, keys, amount)
        if failure:
            self.unknown.append(way)
        elif number:
            self.done[way].append(number)

    def _move_by_watch(self, session, keys, amount):
        with session.one_balancer():
            outcomes = session.pipeline([("UNWATCH",), ("WATCH", *keys), ("MGET", *self.accounts)])
            if any(failure for _, failure, _ in outcomes):
                return None, None
            balances = dict(zip(self.accounts, (int(each or 0) for each in outcomes[-1][0])))
            assert sum(balances.values()) == 0, "a transfer was seen half done, or money was lost"
            reply, failure, _ = session.pipeline([
                ("MULTI",), ("SET", keys[0], balances[keys[0]] - amount),
                ("SET", keys[1], balances[keys[1]] + amount), ("INCR", self.count), ("EXEC",),
            ])[-1]
        return (None if failure or not reply else reply[-1]), failure

    def verify(self, session):
        count, *balances = (
            int(each or 0) for each in session.resp("MGET", self.count, *self.accounts)[0]
        )
        numbers = sum(self.done.values(), [])
        assert sum(balances) == 0 and all(self.done.values()) and len(set(numbers)) == len(numbers)
        assert len(numbers) <= count <= len(numbers) + len(self.unknown)
