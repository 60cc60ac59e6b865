"""Clients whose every reply can be checked, so that a write applied twice, out of order or with
another reply than it first gave shows at once."""

import collections
import itertools

from harness import key_path

from .workload import CUT_OFF, REFUSED


class OwnKeys:
    """One client's keys, and the reply that each command must get."""

    def __init__(self, prefix):
        self.prefix = prefix
        self.counts = collections.Counter()
        self.lists = collections.defaultdict(collections.deque)
        self.values = {}
        self._serial = itertools.count()

    def draw(self, rng, tag):
        """Returns a command and its reply."""
        kind = rng.choice(["INCR", "RPUSH", "LPOP", "LPOP", "SETNX", "GETDEL"])
        name, element = f"{{{self.prefix}-{tag}}}", b"%d" % next(self._serial)
        queue = self.lists[name]
        if kind == "INCR":
            self.counts[name] += 1
            return (kind, name + "count"), self.counts[name]
        if kind == "RPUSH":
            queue.append(element)
            return (kind, name + "list", element), len(queue)
        if kind == "LPOP":
            return (kind, name + "list"), queue.popleft() if queue else None
        if kind == "SETNX":
            # The larger is more than a write's reply has room for, unasked.
            value = element.ljust(rng.choice([1, 1000]))
            return (kind, name + "value", value), int(self.values.setdefault(name, value) is value)
        return (kind, name + "value"), self.values.pop(name, None)


class Pipelines:
    """Each client pipelines INCR, RPUSH, LPOP, SETNX, GETDEL and MULTI on keys of its own. After a
    failure it knows no more what they hold, and takes others."""

    def __init__(self, clients=2, depth=40):
        self.clients = clients
        self.checked = 0
        self._depth = depth
        self._keys = {}
        self._serial = itertools.count()

    def step(self, session):
        if session.name not in self._keys:
            self._keys[session.name] = OwnKeys(f"own-{next(self._serial)}")
        keys, rng, plan = self._keys[session.name], session.random, []
        while len(plan) < self._depth:
            tag = rng.randrange(8)
            if rng.randrange(8):
                plan.append(keys.draw(rng, tag))
                continue
            queued = [keys.draw(rng, tag) for _ in range(3)]
            plan += [(("MULTI",), "OK"), *((command, "QUEUED") for command, _ in queued),
                     (("EXEC",), [reply for _, reply in queued])]
        outcomes = session.pipeline([command for command, _ in plan])
        for (command, expected), (reply, failure, _) in zip(plan, outcomes):
            if failure:
                del self._keys[session.name]
                return
            assert reply == expected, command
            self.checked += 1

    def verify(self, _session):
        assert self.checked


class SharedQueue:
    """Clients push to one list and pop from it. Every element must come out once."""

    clients = 2

    def __init__(self, key):
        self.key = key
        self._serial = itertools.count()
        self._pushed, self._perhaps_pushed, self._popped, self._doubtful_pops = [], [], [], []

    def step(self, session):
        elements = [b"%d" % next(self._serial) for _ in range(5)]
        outcomes = session.pipeline(
            [("RPUSH", self.key, element) for element in elements] + [("LPOP", self.key)] * 5
        )
        for element, (_, failure, _) in zip(elements, outcomes):
            if failure != REFUSED:
                (self._perhaps_pushed if failure else self._pushed).append(element)
        for reply, failure, _ in outcomes[5:]:
            if failure not in (None, REFUSED):
                self._doubtful_pops.append(reply)
            elif not failure and reply is not None:
                self._popped.append(reply)

    def verify(self, session):
        found = self._popped + session.resp("LRANGE", self.key, 0, -1)[0]
        assert found and len(set(found)) == len(found), "an element came out twice"
        assert set(found) <= {*self._pushed, *self._perhaps_pushed}, "a refused push was applied"
        assert len(set(self._pushed) - set(found)) <= len(self._doubtful_pops), "one was lost"


class IdempotentCounter:
    """Incremented over HTTP with an Idempotency-Key, and tried again until some balancer answers.
    So even a balancer's death leaves the count exact."""

    clients = 2

    def __init__(self, key):
        self.key = key
        self._counts = []
        self._serial = itertools.count()

    def step(self, session):
        headers = {"Idempotency-Key": str(next(self._serial))}
        request = "POST", key_path(self.key, "counters"), b"", headers
        failure = CUT_OFF
        while failure:
            [(response, failure, _)] = session.http([request])
        self._counts.append(int(response.expect(200).body))

    def verify(self, session):
        final = int(session.resp("GET", self.key)[0])
        assert sorted(self._counts) == list(range(1, final + 1)), self.key
