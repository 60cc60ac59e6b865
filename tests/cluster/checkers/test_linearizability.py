"""The checker itself: it must catch each kind of fault, and nothing else."""

import itertools
import random

import pytest

from checkers.linearizability import NotLinearizable, Operation, check


def read(start, end, result, **more):
    return Operation("read", start, end, result, **more)


def put(start, end, value, existed=None, **more):
    return Operation("set", start, end, existed, value, **more)


def delete(start, end, existed=None, **more):
    return Operation("delete", start, end, existed, **more)


def swap(start, end, expected, value, succeeded=None, **more):
    return Operation("swap", start, end, succeeded, value, expected, **more)


CREATE_A = put(0, 1, "a", False)

FAULTY = {
    "lost write": [CREATE_A, read(2, 3, None)],
    "stale read": [CREATE_A, put(2, 3, "b", True), read(4, 5, "a")],
    "revived key": [CREATE_A, delete(2, 3, True), read(4, 5, None), read(6, 7, "a")],
    "value goes back": [CREATE_A, put(2, 9, "b", True), read(3, 4, "b"), read(5, 6, "a")],
    "two swaps win": [CREATE_A, swap(2, 5, "a", "b", True), swap(2, 5, "a", "c", True)],
    "swap fails without cause": [CREATE_A, swap(2, 3, "a", "b", False)],
    "value that nobody wrote": [read(0, 1, "a")],
    "pipeline out of order": [put(0, 5, "a", False, connection=1), read(0, 5, None, connection=1)],
    "unknown write read too early": [read(0, 1, "a"), put(2, 3, "a", unknown=True)],
    "unknown write applied twice": [
        put(0, 1, "a", unknown=True), read(2, 3, "a"), put(4, 5, "b", True), read(6, 7, "a"),
    ],
    "unknown delete applied twice": [
        CREATE_A, delete(2, 3, unknown=True), put(4, 5, "b", False), read(6, 7, None),
    ],
}

LEGAL = {
    "overlap in either order": [put(0, 5, "a", False, connection=1), read(0, 5, None)],
    "unknown write never applied": [CREATE_A, put(2, 3, "b", unknown=True), read(4, 5, "a")],
    "unknown write applied late": [put(0, 1, "a", unknown=True), read(2, 3, None), read(8, 9, "a")],
    "unknown swap applied but not read": [
        CREATE_A, swap(2, 3, "a", "b", unknown=True), swap(4, 5, "a", "c", False),
    ],
}


@pytest.mark.parametrize("name", FAULTY)
def test_fault_is_caught(name):
    with pytest.raises(NotLinearizable):
        check(FAULTY[name])


@pytest.mark.parametrize("name", LEGAL)
def test_legal_history_is_accepted(name):
    check(LEGAL[name])


def perform(op, value):
    """An independent model of a key. Returns the result and the next value."""
    if op.kind == "read":
        return value, value
    if op.kind == "swap":
        return value == op.expected, op.value if value == op.expected else value
    return value is not None, op.value


def simulate(rng, length, unknown_share):
    """A legal history: operation i takes effect at time i, somewhere within its interval."""
    history, value, seen = [], None, [None]
    for i in range(length):
        kind = rng.choice(["read", "read", "set", "delete", "swap"])
        op = Operation(kind, i - 3 * rng.random(), i + 3 * rng.random())
        op.value = f"v{i}" if kind in ("set", "swap") else None
        op.expected = rng.choice(seen[-2:]) if kind == "swap" else None
        op.unknown = kind != "read" and rng.random() < unknown_share
        if not op.unknown or rng.random() < 0.5:
            op.result, value = perform(op, value)
        if kind == "read":
            seen.append(value)
        history.append(op)
    return history


def has_legal_order(history):
    """By brute force. An unknown write that never happens is one that happens last."""
    def is_legal(order):
        value = None
        for op in order:
            result, value = perform(op, value)
            if not op.unknown and result != op.result:
                return False
        pairs = itertools.combinations(order, 2)
        return all(later.unknown or later.end >= op.start for op, later in pairs)

    return any(map(is_legal, itertools.permutations(history)))


@pytest.mark.unsanitized
def test_verdicts_match_brute_force():
    rng, verdicts = random.Random(1), []
    for _ in range(500):
        history = simulate(rng, 6, unknown_share=0.3)
        expected = {op.expected for op in history} - {None}
        victim = rng.choice([op for op in history if op.result not in expected])
        values = [op.value for op in history]
        victim.result = rng.choice(values if victim.kind == "read" else [True, False])
        try:
            check(history)
            verdicts.append(True)
        except NotLinearizable:
            verdicts.append(False)
        assert verdicts[-1] == has_legal_order(history), history
    assert 100 < sum(verdicts) < 400


@pytest.mark.unsanitized
def test_one_stale_read_is_found_in_a_long_history_with_unknown_writes():
    history = simulate(random.Random(2), 3000, unknown_share=0.02)
    check(history)
    reads = [op for op in history if op.kind == "read" and op.result]
    reads[-1].result = reads[-20].result
    with pytest.raises(NotLinearizable):
        check(history)
