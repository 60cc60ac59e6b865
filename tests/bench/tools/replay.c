/* replay ITEMS WARM_UP < trace
 *
 * Plays a trace of big-endian 32-bit keys against the real dataset, held to ITEMS items: a miss
 * stores the key. Prints how many requests missed, not counting the first WARM_UP. */
#include "tests/bench/tools/tool.h"

#include <inttypes.h>
#include <stdio.h>

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: %s ITEMS WARM_UP < trace\n", argv[0]);
        return 2;
    }
    uint64_t capacity = tool_number(argv[1]), warm_up = tool_number(argv[2]), misses = 0;
    tool_cache cache = tool_cache_new();
    uint32_t key;
    for (uint64_t played = 0; fread(&key, sizeof key, 1, stdin) == 1; played++) {
        if (tool_cache_get(&cache, be32toh(key)))
            continue;
        misses += played >= warm_up;
        if (dataset_count(cache.data).items >= capacity)
            tool_cache_evict(&cache);
        tool_cache_set(&cache, be32toh(key));
    }
    printf("%" PRIu64 "\n", misses);
    tool_cache_free(&cache);
    return 0;
}
