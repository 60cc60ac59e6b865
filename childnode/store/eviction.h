/* Which item to evict: the least promising of a random sample, so items need no list pointers.
 *
 * Time here is a count of uses, so a trace gives the same result at any speed. An item is "proven"
 * once it has been used again, or has come back soon after its eviction, which a small filter of
 * ghosts remembers. A proven item's idleness counts for less, and on a clock that only proven
 * items advance: however long a scan of cold keys lasts, the hot set grows no older. */
#pragma once

#include "childnode/store/store.h"

typedef struct {
    uint64_t clock;        /* counts every use */
    uint64_t proven_clock; /* counts the uses of proven items */
    uint64_t random;
    uint8_t *ghosts; /* a fingerprint in each, or 0; NULL until something is evicted */
    size_t ghost_count, most_ghosts;
} eviction;

void eviction_init(eviction *policy, uint64_t memory_limit, uint64_t random_seed);
void eviction_free(eviction *policy);

/* A new item has been stored. */
void eviction_admit(eviction *policy, uint64_t order, item *it);

/* An item has been read or changed. */
static inline void eviction_touch(eviction *policy, item *it) {
    policy->clock++;
    it->used_at = ++policy->proven_clock;
    it->hits += it->hits < ITEM_MOST_HITS;
}

/* The item of `span` that the caller should now remove. Its `item` is NULL if there is none. */
ordered_item eviction_choose(eviction *policy, const store *items, arc span, millis wall);

/* Frees the ghosts if the store has shrunk far below the size that they were made for. */
void eviction_tidy(eviction *policy, const store *items);
