#include "common/cluster/key.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* What lies between the first "{" and the next "}". Empty if the key has no tag. */
static slice key_tag(slice key) {
    const char *open = key.size ? memchr(key.data, '{', key.size) : NULL;
    if (!open)
        return SLICE("");
    const char *tag = open + 1;
    const char *close = memchr(tag, '}', (size_t)(key.data + key.size - tag));
    return (slice){tag, close ? (size_t)(close - tag) : 0};
}

uint64_t key_order(uint64_t seed, slice key) {
    uint64_t hash = XXH3_64bits_withSeed(key.data, key.size, seed);
    slice tag = key_tag(key);
    if (tag.size == 0)
        return hash;
    uint64_t tag_hash = XXH3_64bits_withSeed(tag.data, tag.size, seed);
    return (tag_hash & ~(uint64_t)UINT32_MAX) | (hash & UINT32_MAX);
}
