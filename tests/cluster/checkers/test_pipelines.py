"""The checks of exactly-once writes, fed with a server that applies one write twice, or not at
all."""

import collections
import random

import pytest

from checkers import IdempotentCounter, Pipelines, SharedQueue


class Answer:
    def __init__(self, body):
        self.body = body

    def expect(self, _status):
        return self


class Server:
    """Stands in for a session. It runs the twentieth command of one kind `times` times."""

    name = "only"

    def __init__(self, kind=None, times=1):
        self.random = random.Random(1)
        self._fault = kind, times
        self._seen = collections.Counter()
        self._values, self._lists = {}, collections.defaultdict(list)
        self._queued = None

    def _apply(self, kind, key, *words):
        if kind == "INCR":
            self._values[key] = self._values.get(key, 0) + 1
        if kind == "RPUSH":
            self._lists[key].append(words[0])
            return len(self._lists[key])
        if kind == "LPOP":
            return self._lists[key].pop(0) if self._lists[key] else None
        if kind == "LRANGE":
            return self._lists[key]
        if kind == "SETNX":
            was_absent = key not in self._values
            self._values.setdefault(key, words[0])
            return int(was_absent)
        return self._values.pop(key, None) if kind == "GETDEL" else self._values[key]

    def _run(self, kind, *words):
        if kind == "MULTI":
            self._queued = []
            return "OK"
        if kind == "EXEC":
            queued, self._queued = self._queued, None
            return [self._run(*command) for command in queued]
        if self._queued is not None:
            self._queued.append((kind, *words))
            return "QUEUED"
        self._seen[kind] += 1
        times = self._fault[1] if (kind, self._seen[kind]) == (self._fault[0], 20) else 1
        return [1, *(self._apply(kind, *words) for _ in range(times))][-1]

    def pipeline(self, commands):
        return [(self._run(*words), None, 0) for words in commands]

    def resp(self, *words):
        return self.pipeline([words])[0]

    def http(self, _requests):
        return [(Answer(self._run("INCR", "key")), None, 0)]


def play(group, server):
    for _ in range(30):
        group.step(server)
    group.verify(server)


CASES = [
    (Pipelines, "INCR"), (Pipelines, "RPUSH"),
    (lambda: SharedQueue("key"), "RPUSH"), (lambda: IdempotentCounter("key"), "INCR"),
]


@pytest.mark.parametrize("make_group, kind", CASES)
def test_write_that_is_doubled_or_lost_is_caught(make_group, kind):
    play(make_group(), Server())
    for times in (0, 2):
        with pytest.raises(AssertionError):
            play(make_group(), Server(kind, times))
