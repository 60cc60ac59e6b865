"""Decides whether the history of one key is linearizable.

It sweeps through time with the set of worlds that fit every reply so far. A world is the key's
value, and which of the open operations have taken effect. When an operation ends, each world
is extended in every way that gives the operation its recorded result. If no world is left, no
order explains the history. The cost is linear in its length, and exponential only in the number
of connections that use the key at the same moment.

A write with an unknown outcome may take effect at any later time, or never. Left open, each one
would double the worlds. But no value is written twice, so a write whose value was read did happen,
and before that read. The others differ only in kind, so a world merely counts those it has spent.
For that to hold, a swap may expect only a value that was read, or whose write was acknowledged.
"""

from collections import Counter, deque
from dataclasses import dataclass, replace
from operator import le

UNSEEN = object()  # the value of an unknown write that nobody read

# The kinds of doubtful write that a world counts. The swaps are those that expect no value.
COUNTED = ("set", "delete", "swap")


@dataclass(eq=False, slots=True)
class Operation:
    """kind     result
    "read"   the value, or None
    "set"    whether the key existed
    "delete" whether the key existed
    "swap"   whether the key held `expected` (None: was absent), and so now holds `value`
    """

    kind: str
    start: float
    end: float
    result: object = None
    value: object = None
    expected: object = None
    unknown: bool = False
    connection: object = None  # one connection's operations take effect in the order listed


class NotLinearizable(AssertionError):
    pass


def check(history):
    """Raises NotLinearizable unless a key that starts absent could have given this history."""
    certain, doubtful = _sort_out_unknown_writes(history)
    events = [(op.start, False, op) for op in certain + doubtful]
    events += [(op.end, True, op) for op in certain]
    events.sort(key=lambda event: event[:2])

    sweep, doubtful = _Sweep(), set(doubtful)
    for _, is_end, op in events:
        if op in doubtful:
            sweep.spare[op.kind, op.expected] += 1
        elif not is_end:
            sweep.begin(op)
        elif not sweep.finish(op):
            raise NotLinearizable(_describe(op, history))


def _sort_out_unknown_writes(history):
    first_read = {}
    for op in history:
        if op.kind == "read" and op.result is not None:
            first_read[op.result] = min(op.end, first_read.get(op.result, op.end))

    certain, doubtful = [], []
    for op in history:
        if not op.unknown:
            certain.append(op)
        elif op.value in first_read:
            certain.append(replace(op, end=max(op.start, first_read[op.value]), connection=None))
        elif op.kind != "read":
            doubtful.append(op)
    return certain, doubtful


def _values_after(op, value):
    """What the key holds after `op` takes effect on `value`: one value, or none if it cannot."""
    if op.kind == "read":
        return [value] if op.result == value else []
    if op.kind == "swap":
        matches = value == op.expected
        if matches != (op.unknown or op.result):
            return []
        return [op.value if matches else value]
    return [op.value] if op.unknown or op.result == (value is not None) else []


class _Worlds(dict):
    """Maps (value, operations done) to the ways of getting there, as counts of spent writes."""

    def add(self, value, done, spent):
        """False if an equal world is known that has spent no more, and so can do all this can."""
        ways = self.setdefault((value, done), [])
        if any(all(map(le, way, spent)) for way in ways):
            return False
        ways[:] = [way for way in ways if not all(map(le, spent, way))] + [spent]
        return True

    def listed(self):
        return [(value, done, way) for (value, done), ways in self.items() for way in ways]


class _Sweep:
    def __init__(self):
        self.spare = Counter()  # doubtful writes begun so far, by (kind, expected)
        self._open = {}  # each open operation, and the one before it on its connection
        self._latest = {}
        self._worlds = [(None, frozenset(), (0,) * len(COUNTED))]

    def begin(self, op):
        self._open[op] = self._latest.get(op.connection)
        if op.connection is not None:
            self._latest[op.connection] = op

    def finish(self, op):
        """Whether any world lets `op` have taken effect by now."""
        survivors, visited, queue = _Worlds(), _Worlds(), deque(self._worlds)
        while queue:
            value, done, spent = queue.popleft()
            if op in done:
                survivors.add(value, done - {op}, spent)
            elif visited.add(value, done, spent):
                queue.extend(self._successors(value, done, spent))
        del self._open[op]
        self._worlds = survivors.listed()
        return bool(self._worlds)

    def _successors(self, value, done, spent):
        for op, before in self._open.items():
            if op not in done and (before in done or before not in self._open):
                for after in _values_after(op, value):
                    yield after, done | {op}, spent

        for i, kind in enumerate(COUNTED):
            if spent[i] < self.spare[kind, None] and (kind != "swap" or value is None):
                one_more = (*spent[:i], spent[i] + 1, *spent[i + 1:])
                yield None if kind == "delete" else UNSEEN, done, one_more
        # This needs no count: the value that it replaces never comes back.
        if value is not None and self.spare["swap", value]:
            yield UNSEEN, done, spent


def _describe(culprit, history):
    earlier = sorted((op for op in history if op.start <= culprit.end), key=lambda op: op.start)
    lines = [f"{'-->' if op is culprit else '   '} {op}" for op in earlier[-25:]]
    return "\n".join([f"no order of the operations explains {culprit}", *lines])
