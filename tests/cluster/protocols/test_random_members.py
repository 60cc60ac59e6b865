"""Commands that choose at random: what they may return, and how often."""

import collections

import pytest

DRAWS_EACH = 60


def assert_even(drawn, members):
    """By Pearson's test, at about seven standard deviations."""
    counts, expected = collections.Counter(drawn), len(drawn) / len(members)
    assert counts.keys() <= set(members)
    deviation = sum((counts[member] - expected) ** 2 / expected for member in members)
    assert deviation < len(members) + 7 * (2 * len(members)) ** 0.5 + 15


def test_uneven_draw_is_noticed():
    members = range(100)
    assert_even([*members] * DRAWS_EACH, members)
    with pytest.raises(AssertionError):
        assert_even([*members, *members[:50]] * DRAWS_EACH, members)


@pytest.mark.parametrize("size", [20, 700])
@pytest.mark.parametrize("add, draw, option", [
    ("SADD", "SRANDMEMBER", None), ("HSET", "HRANDFIELD", "WITHVALUES"),
    ("ZADD", "ZRANDMEMBER", "WITHSCORES"),
])
def test_each_member_is_as_likely_as_any_other(resp, add, draw, option, size):
    members = [b"%d" % n for n in range(size)]
    resp.pipeline((add, "key", *[member] * (2 if option else 1)) for member in members)
    assert_even(resp.pipeline([(draw, "key")] * (size * 20)), members)
    repeated = resp.call(draw, "key", -size * DRAWS_EACH)
    assert len(repeated) == size * DRAWS_EACH
    assert_even(repeated, members)
    for count in 5, size - 1:
        samples = resp.pipeline([(draw, "key", count)] * (size * DRAWS_EACH // count))
        assert {len(set(sample)) for sample in samples} == {count}
        assert_even(sum(samples, []), members)
    assert sorted(resp.call(draw, "key", size + 1)) == sorted(members)
    for count in (7, -7) if option else ():
        pairs = resp.call(draw, "key", count, option)
        assert len(pairs) == 14 and pairs[::2] == pairs[1::2]


@pytest.mark.parametrize("size", [20, 700])
def test_spop_removes_what_it_returns_and_favours_none(resp, size):
    members, popped = [b"%d" % n for n in range(size)], []
    for _ in range(DRAWS_EACH):
        _, one, some, rest = resp.pipeline([
            ("SADD", "key", *members),
            ("SPOP", "key"), ("SPOP", "key", size // 5), ("SMEMBERS", "key"),
        ])
        assert sorted([one, *some, *rest]) == sorted(members) and len(some) == size // 5
        popped += [one, *some]
    assert_even(popped, members)


def test_randomkey_favours_no_tag_or_node_and_keeps_to_its_database(resp):
    assert resp.call("RANDOMKEY") is None
    keys = [b"{tag}%d" % n for n in range(20)] + [b"%d" % n for n in range(20)]
    resp.pipeline([("SELECT", 3), *(("SET", n, "") for n in range(100, 3000)), ("SELECT", 0)])
    resp.pipeline(("SET", key, "") for key in keys)
    assert_even(resp.pipeline([("RANDOMKEY",)] * (len(keys) * 20)), keys)
