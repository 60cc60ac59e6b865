"""Exact eviction policies to compare with. Each is given keys, and yields True for every miss."""

from collections import OrderedDict


def lru(keys, room, size_of=lambda key: 1):
    cache, held = OrderedDict(), 0
    for key in keys:
        yield key not in cache
        if key in cache:
            cache.move_to_end(key)
            continue
        cache[key] = size_of(key)
        held += cache[key]
        while held > room:
            held -= cache.popitem(last=False)[1]


def s3_fifo(keys, room):
    """Yang et al., SOSP 2023, with their defaults: a tenth of the room for newcomers, which move
    on if they were used twice more, and as many ghosts as the main queue has items."""
    small, main, ghosts = OrderedDict(), OrderedDict(), OrderedDict()
    small_room = max(room // 10, 1)

    def evict():
        while small and len(main) <= room - small_room:
            key, uses = small.popitem(last=False)
            if uses >= 2:
                main[key] = 0
                continue
            ghosts[key] = None
            if len(ghosts) > room - small_room:
                ghosts.popitem(last=False)
            return
        while True:
            key, uses = main.popitem(last=False)
            if uses == 0:
                return
            main[key] = uses - 1

    for key in keys:
        queue = small if key in small else main
        yield key not in queue
        if key in queue:
            queue[key] = min(queue[key] + 1, 3)
            continue
        queue = main if ghosts.pop(key, True) is None else small
        if len(small) + len(main) >= room:
            evict()
        queue[key] = 0
