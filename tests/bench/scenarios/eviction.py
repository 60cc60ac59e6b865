"""Misses of the real store against exact LRU, with room for the same number of items."""

import collections
import lzma
import random
import struct
from statistics import mean

from session import tool

MOST_REQUESTS = 1_000_000


def read_trace(path):
    with (lzma.open if path.suffix == ".xz" else open)(path, "rb") as file:
        data = file.read(4 * MOST_REQUESTS)
    assert data and len(data) % 4 == 0, f"{path} is not a sequence of 32-bit keys"
    return struct.unpack(f">{len(data) // 4}I", data)


def lru_misses(keys, capacity, warm_up=0):
    cache, count = collections.OrderedDict(), 0
    for played, key in enumerate(keys):
        if key in cache:
            cache.move_to_end(key)
            continue
        count += played >= warm_up
        if len(cache) >= capacity:
            cache.popitem(last=False)
        cache[key] = None
    return count


def store_misses(sandbox, keys, capacity, warm_up=0):
    trace = struct.pack(f">{len(keys)}I", *keys)
    return int(sandbox.run([tool("replay"), capacity, warm_up], input=trace, text=False).stdout)


def compare_on_trace(sandbox, report, path):
    keys = read_trace(path)
    capacity = max(len(set(keys)) // 10, 1)
    ours, lru = store_misses(sandbox, keys, capacity), lru_misses(keys, capacity)
    saved = 100 * (1 - ours / lru)
    report.figure(
        f"{path.name}, {capacity:,} items: miss ratio {ours / len(keys):.3f} against LRU's "
        f"{lru / len(keys):.3f}; fewer misses by", [saved], "%", at_least=2,
    )
    return saved


def scan_past_hot_set(sandbox, report):
    capacity, hot = 20_000, range(10_000)
    before = [*hot, *hot, *hot, *range(len(hot), len(hot) + 10 * capacity)]
    arguments = [*before, *hot], capacity, len(before)
    title = "Hot set left after a scan of ten times the cache"
    report.figure(title, [100 - 100 * store_misses(sandbox, *arguments) / len(hot)], "%",
                  at_least=90)
    report.figure(f"{title}, LRU", [100 - 100 * lru_misses(*arguments) / len(hot)], "%")


def replace_working_set(sandbox, report):
    """Where LRU is at its best: all that was popular is never asked for again."""
    capacity, draw = 2000, random.Random(1)
    keys = [phase * capacity + draw.randrange(capacity * 8 // 10)
            for phase in range(10) for _ in range(15_000)]
    report.ratio("Misses against LRU when the working set is replaced again and again",
                 [store_misses(sandbox, keys, capacity)], [lru_misses(keys, capacity)])


def misses(session, report):
    """misses against exact LRU on each --trace, and through a scan of cold keys"""
    with session.sandbox() as sandbox:
        saved = [compare_on_trace(sandbox, report, path) for path in session.traces]
        if saved:
            report.figure("Fewer misses than LRU on average", [mean(saved)], "%", at_least=5)
        else:
            print("  No --trace was given, so only generated workloads run.")
        scan_past_hot_set(sandbox, report)
        replace_working_set(sandbox, report)
