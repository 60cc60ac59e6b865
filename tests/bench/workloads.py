"""Generated sequences of keys, for a cache with room for ROOM items."""

import itertools
import random

ROOM = 2000
REQUESTS = 300_000


def zipf(keys, skew, seed=1):
    weights = itertools.accumulate(rank ** -skew for rank in range(1, keys + 1))
    return random.Random(seed).choices(range(keys), cum_weights=list(weights), k=REQUESTS)


def uniform(keys):
    return zipf(keys, 0)


def loop(keys):
    return [at % keys for at in range(REQUESTS)]


def replaced(ranks, period):
    """After each period, all that was popular is never asked for again."""
    keys = max(ranks) + 1
    return [at // period * keys + rank for at, rank in enumerate(ranks)]


def drifting(ranks, pace):
    """After each `pace` requests a new key is the most popular, and all others move down."""
    keys = max(ranks) + 1
    return [keys + at // pace - rank for at, rank in enumerate(ranks)]


def changing():
    """By name, workloads on which recency is the best guide."""
    fits, skewed = uniform(ROOM * 8 // 10), zipf(10 * ROOM, 0.99)
    return {
        "a working set that fits is replaced often": replaced(fits, 3 * ROOM),
        "the same, seldom": replaced(fits, 25 * ROOM),
        "a working set twice the cache is replaced": replaced(uniform(2 * ROOM), 10 * ROOM),
        "Zipf keys are replaced often": replaced(skewed, 3 * ROOM),
        "the same keys, seldom": replaced(skewed, 25 * ROOM),
        "each batch is read three times in order": replaced(loop(ROOM // 2), 3 * ROOM // 2),
        "a window that fits slides fast": drifting(fits, 4),
        "the same, slowly": drifting(fits, 40),
        "Zipf keys drift fast": drifting(skewed, 4),
        "the same keys, slowly": drifting(skewed, 40),
    }


def steady():
    """By name, workloads on which it is not."""
    return {
        "Zipf 0.99": zipf(50 * ROOM, 0.99),
        "Zipf 0.7": zipf(20 * ROOM, 0.7),
        "a loop over 1.5 times the cache": loop(ROOM * 3 // 2),
    }
