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

uint64_t key_order(key_hashing hashing, uint8_t database, slice key) {
    uint64_t hash = XXH3_64bits_withSeed(key.data, key.size, hashing.seed);
    bool is_whole = database < DATABASE_COUNT && hashing.whole_databases >> database & 1;
    /* No tag holds a "}", so none shares a database's position but by chance. */
    const char database_tag[] = {'}', (char)database};
    slice tag = is_whole ? (slice){database_tag, sizeof database_tag} : key_tag(key);
    if (tag.size == 0)
        return hash;
    uint64_t tag_hash = XXH3_64bits_withSeed(tag.data, tag.size, hashing.seed);
    return (tag_hash & ~(uint64_t)UINT32_MAX) | (hash & UINT32_MAX);
}
