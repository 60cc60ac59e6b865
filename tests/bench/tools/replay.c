/* replay items|bytes ROOM WARM_UP < trace
 *
 * Plays a trace against the real dataset, held to ROOM items or bytes of memory. A request is a key
 * and its value's size, as big-endian 32-bit numbers, and a miss stores the key. Prints how many
 * requests missed, not counting the first WARM_UP. */
#include "tests/bench/tools/tool.h"

#include <inttypes.h>
#include <stdio.h>

static bool has_room(const tool_cache *cache, bool in_bytes, uint64_t room, uint32_t size) {
    dataset_totals held = dataset_count(cache->data);
    return held.items == 0 || (in_bytes ? held.memory_used + size : held.items + 1) <= room;
}

int main(int argc, char **argv) {
    if (argc != 4)
        tool_give_up("usage: replay items|bytes ROOM WARM_UP < trace");
    bool in_bytes = strcmp(argv[1], "bytes") == 0;
    uint64_t room = tool_number(argv[2]), warm_up = tool_number(argv[3]), misses = 0;
    tool_cache cache = tool_cache_new();
    uint32_t asked[2];
    for (uint64_t played = 0; fread(asked, sizeof asked, 1, stdin) == 1; played++) {
        uint32_t key = be32toh(asked[0]), size = be32toh(asked[1]);
        if (tool_cache_get(&cache, key))
            continue;
        misses += played >= warm_up;
        while (!has_room(&cache, in_bytes, room, size))
            tool_cache_evict(&cache);
        tool_cache_set(&cache, key, size);
    }
    printf("%" PRIu64 "\n", misses);
    tool_cache_free(&cache);
    return 0;
}
