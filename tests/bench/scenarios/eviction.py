"""Misses of the real store against exact LRU and S3-FIFO, with the same room."""

import itertools
import lzma
import random
import struct
from statistics import mean

import workloads
from policies import lru, s3_fifo
from session import tool

MOST_REQUESTS = 1_000_000


def read_trace(path):
    with (lzma.open if path.suffix == ".xz" else open)(path, "rb") as file:
        data = file.read(4 * MOST_REQUESTS)
    assert data and len(data) % 4 == 0, f"{path} is not a sequence of 32-bit keys"
    return struct.unpack(f">{len(data) // 4}I", data)


def store_misses(sandbox, keys, room, warm_up=0, size_of=None):
    """The room is in items, or with `size_of` in bytes."""
    trace = b"".join(struct.pack(">II", key, size_of(key) if size_of else 100) for key in keys)
    command = [tool("replay"), "bytes" if size_of else "items", room, warm_up]
    return int(sandbox.run(command, input=trace, text=False).stdout)


def compare(sandbox, title, keys, room):
    """Returns the miss ratios: ours, LRU's and S3-FIFO's."""
    counts = store_misses(sandbox, keys, room), sum(lru(keys, room)), sum(s3_fifo(keys, room))
    ratios = [count / len(keys) for count in counts]
    print("  {}: misses {:.3f}; LRU {:.3f}; S3-FIFO {:.3f}".format(title, *ratios))
    return ratios


def play_traces(sandbox, report, paths):
    against_s3_fifo = []
    for path in paths:
        keys = read_trace(path)
        room = max(len(set(keys)) // 10, 1)
        ours, _, theirs = compare(sandbox, f"{path.name}, {room:,} items", keys, room)
        report.ratio(f"{path.name}, against S3-FIFO", [ours], [theirs], at_most=1.02)
        against_s3_fifo.append(ours / theirs)
    report.figure("The traces' mean against S3-FIFO", [mean(against_s3_fifo)], "x", at_most=1)


def play_workloads(sandbox, report):
    for title, keys in workloads.steady().items():
        compare(sandbox, title, keys, workloads.ROOM)
    for title, keys in workloads.changing().items():
        ours, theirs, _ = compare(sandbox, title, keys, workloads.ROOM)
        report.ratio(f"{title}, against LRU", [ours], [theirs], at_most=1.1)


def mix_sizes(sandbox, report):
    """LRU is charged for the values alone, and the store for all its memory."""
    keys, draw, room = workloads.zipf(20_000, 0.8), random.Random(1), 10_000_000
    size_of = {key: int(20 * 5000 ** draw.random()) for key in sorted(set(keys))}.get
    report.ratio("Zipf keys with values of 20 bytes to 100 KB, against LRU",
                 [store_misses(sandbox, keys, room, size_of=size_of)],
                 [sum(lru(keys, room, size_of))], at_most=0.9)


def scan_past_hot_set(sandbox, report):
    room, hot = 20_000, range(10_000)
    before = [*hot, *hot, *hot, *range(len(hot), len(hot) + 10 * room)]
    keys = [*before, *hot]
    title = "Hot set left after a scan of ten times the cache"
    lost = store_misses(sandbox, keys, room, len(before))
    report.figure(title, [100 - 100 * lost / len(hot)], "%", at_least=90)
    lost = sum(itertools.islice(lru(keys, room), len(before), None))
    report.figure(f"{title}, LRU", [100 - 100 * lost / len(hot)], "%")


def misses(session, report):
    """misses against exact LRU and S3-FIFO, on each --trace and on generated workloads"""
    with session.sandbox() as sandbox:
        if session.traces:
            play_traces(sandbox, report, session.traces)
        else:
            print("  No --trace was given, so only generated workloads run.")
        play_workloads(sandbox, report)
        mix_sizes(sandbox, report)
        scan_past_hot_set(sandbox, report)
