#include "balancer/resp/script_cache.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

#include <xxhash.h>

#define MOST_SCRIPTS (4 * SCRIPT_BUCKETS)
#define MOST_BYTES (8 * MIB)

void script_cache_open(script_cache *cache) {
    *cache = (script_cache){0};
    TAILQ_INIT(&cache->all);
}

void script_cache_clear(script_cache *cache) {
    for (cached_script *each = TAILQ_FIRST(&cache->all), *next; each; each = next) {
        next = TAILQ_NEXT(each, order);
        free(each);
    }
    script_cache_open(cache);
}

static cached_script **place_of(script_cache *cache, const sha1_text *name) {
    cached_script **place = &cache->buckets[XXH3_64bits(name, sizeof *name) % SCRIPT_BUCKETS];
    while (*place && memcmp(&(*place)->name, name, sizeof *name) != 0)
        place = &(*place)->next_in_bucket;
    return place;
}

cached_script *script_cache_find(script_cache *cache, const sha1_text *name) {
    return *place_of(cache, name);
}

void script_cache_remove(script_cache *cache, const sha1_text *name) {
    cached_script **place = place_of(cache, name), *found = *place;
    if (!found)
        return;
    *place = found->next_in_bucket;
    TAILQ_REMOVE(&cache->all, found, order);
    cache->count--;
    cache->bytes -= found->size;
    free(found);
}

void script_cache_put(script_cache *cache, const sha1_text *name, slice body, millis checked_at) {
    script_cache_remove(cache, name);
    while (cache->count == MOST_SCRIPTS ||
           (cache->count && cache->bytes + body.size > MOST_BYTES)) {
        sha1_text oldest = TAILQ_FIRST(&cache->all)->name;
        script_cache_remove(cache, &oldest);
    }
    cached_script *added = xmalloc(sizeof *added + body.size);
    *added = (cached_script){.name = *name, .checked_at = checked_at, .size = body.size};
    memcpy(added->body, body.data, body.size);
    *place_of(cache, name) = added;
    TAILQ_INSERT_TAIL(&cache->all, added, order);
    cache->count++;
    cache->bytes += body.size;
}
