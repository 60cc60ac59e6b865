"""Clients that set, delete, compare-and-set and read a few keys over HTTP, and record it all."""

import itertools
import time

from harness import key_path

from . import linearizability
from .linearizability import Operation
from .workload import REFUSED

KINDS = ["read"] * 4 + ["set"] * 3 + ["swap"] * 2 + ["delete"]

# What each status means, as an Operation's result. Any other status is a fault.
RESULTS = {
    "set": {201: False, 204: True},
    "delete": {404: False, 204: True},
    "swap": {412: False, 201: True, 204: True},
}


class Registers:
    kinds = KINDS

    def __init__(self, keys=32, clients=4, pipeline=8):
        self.keys = [f"register-{i}" for i in range(keys)] if isinstance(keys, int) else keys
        self.clients = clients
        self._pipeline = pipeline
        self._histories = {key: [] for key in self.keys}
        self._etags = {}  # of every value seen
        self._last_seen = {}  # by key
        self._serial = itertools.count()

    def step(self, session):
        """One request; or, one time in three, a pipeline in which keys repeat."""
        rng = session.random
        keys = rng.choices(self.keys, k=3)
        count = rng.choice([1, 1, self._pipeline])
        self._perform(session, [(rng.choice(keys), rng.choice(self.kinds))
                                for _ in range(count)])

    def verify(self, session):
        for key in self.keys:
            assert self._perform(session, [(key, "read")]) == [None], f"{key} cannot be read"
            history = self._histories[key]
            linearizability.check(history)
            etags = [self._etags[op.value] for op in history if op.value in self._etags]
            assert len(set(etags)) == len(etags), f"two values of {key} shared an ETag"

    def _perform(self, session, plan):
        """Returns each request's failure, or None."""
        operations = [self._prepare(session, key, kind) for key, kind in plan]
        requests = [self._request(key, op) for (key, _), op in zip(plan, operations)]
        outcomes = session.http(requests)
        for (key, _), op, (response, failure, op.end) in zip(plan, operations, outcomes):
            if not failure:
                self._interpret(key, op, response)
            if not failure or (failure != REFUSED and op.kind != "read"):
                op.unknown = bool(failure)
                self._histories[key].append(op)
        return [failure for _, failure, _ in outcomes]

    def _prepare(self, session, key, kind):
        op = Operation(kind, time.monotonic(), 0, connection=session.name)
        if kind in ("set", "swap"):
            op.value = b"%d" % next(self._serial)
        if kind == "swap":
            op.expected = self._last_seen.get(key)
        return op

    def _request(self, key, op):
        if op.kind in ("read", "delete"):
            return "GET" if op.kind == "read" else "DELETE", key_path(key)
        headers = {}
        if op.kind == "swap" and op.expected is None:
            headers["If-None-Match"] = "*"
        elif op.kind == "swap":
            headers["If-Match"] = self._etags[op.expected]
        return "PUT", key_path(key), op.value, headers

    def _interpret(self, key, op, response):
        if op.kind == "read":
            op.result = response.body if response.expect(200, 404).status == 200 else None
        else:
            op.result = RESULTS[op.kind][response.expect(*RESULTS[op.kind]).status]
        if response.status == 412:
            return
        value = op.result if op.kind == "read" else op.value
        if value is not None:
            assert self._etags.setdefault(value, response.etag) == response.etag, f"{key}'s ETag"
        self._last_seen[key] = value


class HotRegisters(Registers):
    """So few, and so seldom written, that balancers answer most of the reads."""

    kinds = KINDS + ["read"] * 150

    def __init__(self, tag="hot", clients=4):
        super().__init__([f"{{{tag}}}-{number}" for number in range(2)], clients, pipeline=16)
