"""The counter checks, fed with the faults that they are there for."""

import pytest

from checkers import UNKNOWN, Clock, Counter, PushedList


class Scripted:
    """Stands in for a session, with prepared outcomes."""

    def __init__(self, *outcomes):
        self._outcomes = iter(outcomes)

    def resp(self, *_):
        outcome = next(self._outcomes)
        return (None, UNKNOWN, 0) if outcome is UNKNOWN else (outcome, None, 0)


def play(group, *outcomes):
    """The last outcome is the final read's."""
    session = Scripted(*outcomes)
    for _ in outcomes[:-1]:
        group.step(session)
    group.verify(session)


@pytest.mark.parametrize("final", [2, 3])
def test_unknown_increment_may_count_or_not(final):
    play(Counter("n"), 1, 2, UNKNOWN, final)


@pytest.mark.parametrize("outcomes", [(1, 2, 1), (1, 3, 3), (1, 1, UNKNOWN, 2)])
def test_lost_or_doubled_increment_is_caught(outcomes):
    with pytest.raises(AssertionError):
        play(Counter("n"), *outcomes)


@pytest.mark.parametrize("final", [[b"0", b"1", b"1"], [b"0", b"2"], [b"1", b"0"]])
def test_doubled_lost_or_reordered_push_is_caught(final):
    with pytest.raises(AssertionError):
        play(PushedList("list"), 1, 2, UNKNOWN, final)


@pytest.mark.parametrize("second_reading", [7, 6])
def test_clock_that_repeats_or_goes_back_is_caught(second_reading):
    clock = Clock("clock")
    clock.ticks = [(0, 1, 7), (2, 3, second_reading)]
    with pytest.raises(AssertionError):
        clock.verify(None)
