/* The scripts that a balancer has lately found in the cluster, or has sent there. It takes bounded
 * memory, and forgets the oldest first. */
#pragma once

#include "common/base/clock.h"
#include "common/base/sha1.h"

#include <sys/queue.h>

#define SCRIPT_BUCKETS 1024

typedef struct cached_script {
    TAILQ_ENTRY(cached_script) order;
    struct cached_script *next_in_bucket;
    sha1_text name;
    millis checked_at;
    size_t size;
    char body[];
} cached_script;

typedef struct {
    TAILQ_HEAD(, cached_script) all;
    cached_script *buckets[SCRIPT_BUCKETS];
    size_t count, bytes;
} script_cache;

void script_cache_open(script_cache *cache);
void script_cache_clear(script_cache *cache);

/* NULL if there is none. Borrowed until the cache changes. */
cached_script *script_cache_find(script_cache *cache, const sha1_text *name);
void script_cache_put(script_cache *cache, const sha1_text *name, slice body, millis checked_at);
void script_cache_remove(script_cache *cache, const sha1_text *name);
