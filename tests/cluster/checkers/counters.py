"""Clients whose writes are not idempotent, so that one lost or applied twice shows."""

import itertools
import time

from harness import key_path

from .workload import REFUSED


class Tally:
    """Increments of one key. Its final count must lie between the acknowledged ones, and those
    plus the ones of unknown outcome."""

    clients = 2

    def __init__(self, key):
        self.key = key
        self.acknowledged = []  # the count that each one gave
        self.unknown = []

    def note(self, failure, count):
        if not failure:
            self.acknowledged.append(count)
        elif failure != REFUSED:
            self.unknown.append(count)

    def check(self, final):
        assert self.acknowledged, f"no increment of {self.key} succeeded"
        assert len(set(self.acknowledged)) == len(self.acknowledged), f"{self.key} repeated a count"
        least, most = len(self.acknowledged), len(self.acknowledged) + len(self.unknown)
        assert least <= final <= most, self.key


class CasCounter(Tally):
    """Incremented by a read and a compare-and-set, over HTTP."""

    clients = 4

    def step(self, session):
        [(old, failure, _)] = session.http([("GET", key_path(self.key))])
        if failure:
            return
        if old.expect(200, 404).status == 200:
            count, condition = int(old.body) + 1, {"If-Match": old.etag}
        else:
            count, condition = 1, {"If-None-Match": "*"}
        [(new, failure, _)] = session.http([("PUT", key_path(self.key), str(count), condition)])
        if failure or new.expect(201, 204, 412).status != 412:
            self.note(failure, count)

    def verify(self, session):
        [(response, _, _)] = session.http([("GET", key_path(self.key))])
        self.check(int(response.expect(200).body))


class Counter(Tally):
    """Incremented by INCR."""

    def step(self, session):
        reply, failure, _ = session.resp("INCR", self.key)
        self.note(failure, reply)

    def verify(self, session):
        self.check(int(session.resp("GET", self.key)[0]))


class PushedList(Tally):
    """Grown by RPUSH. Each element must sit where its reply said."""

    def __init__(self, key):
        super().__init__(key)
        self._serial = itertools.count()
        self._places, self._refused = {}, set()

    def step(self, session):
        element = b"%d" % next(self._serial)
        length, failure, _ = session.resp("RPUSH", self.key, element)
        self.note(failure, length)
        if not failure:
            self._places[element] = length
        elif failure == REFUSED:
            self._refused.add(element)

    def verify(self, session):
        elements = session.resp("LRANGE", self.key, 0, -1)[0]
        self.check(len(elements))
        places = {element: place for place, element in enumerate(elements, 1)}
        assert len(places) == len(elements), "a push was applied twice"
        assert not self._refused & places.keys(), "a refused push was applied"
        assert not self._places.items() - places.items(), "an acknowledged push was lost or moved"


class Clock:
    """A counter used as a logical clock. It must never repeat, nor go back."""

    clients = 2

    def __init__(self, key):
        self.key = key
        self.ticks = []  # (start, end, reading)

    def step(self, session):
        start = time.monotonic()
        # A floor that rises slowly, so that it cannot hide a step back.
        floor = int(start) * 1_000_000
        target = f"{key_path(self.key, 'counters')}?at_least={floor}"
        [(response, failure, end)] = session.http([("POST", target)])
        if not failure:
            self.ticks.append((start, end, int(response.expect(200).body)))
            assert int(response.body) >= floor

    def verify(self, _session):
        assert len({reading for _, _, reading in self.ticks}) == len(self.ticks) > 0, "it repeated"
        latest_start = float("-inf")
        for start, end, reading in sorted(self.ticks, key=lambda tick: tick[2]):
            assert end >= latest_start, f"the clock went back after {reading}"
            latest_start = max(latest_start, start)
