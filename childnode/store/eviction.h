/* Which item to evict: the least promising of a random sample, so items need no list pointers.
 *
 * Time here is a count of uses, so a trace gives the same result at any speed. An item is "proven"
 * once it has been used again, or has come back soon after its eviction, which a small filter of
 * ghosts remembers. A proven item's idleness counts for less, and on a clock that only proven
 * items advance: however long a scan of cold keys lasts, the hot set grows no older.
 *
 * Uses that closely follow an item's arrival belong to the job that stored it: a page is read back,
 * a list is built push by push. They prove nothing, and change nothing. Otherwise such items, never
 * wanted again, would fill the node as proven, and leave newcomers no time to prove themselves. */
#pragma once

#include "childnode/store/store.h"

enum {
    /* An arrival lasts for an eighth as many uses as there are items: a small part of the time that
     * LRU would give the item, whatever the node's size or speed. */
    ARRIVAL_SHARE = 8,
    SHORTEST_ARRIVAL = 8,
};

typedef struct {
    uint64_t clock;        /* counts every use */
    uint64_t proven_clock; /* counts the uses of proven items */
    uint64_t items;        /* when the store was last seen, plus those admitted since */
    uint64_t random;
    uint16_t *ghosts; /* a fingerprint in each, or 0; NULL until something is evicted */
    size_t ghost_count, most_ghosts;
    bool only_expiring;   /* no item without a deadline is chosen */
    uint64_t passed_over; /* how many such the last choice had to look at */
} eviction;

void eviction_init(eviction *policy, uint64_t memory_limit, uint64_t random_seed);
void eviction_free(eviction *policy);

/* A new item has been stored. */
void eviction_admit(eviction *policy, uint64_t order, item *it);

/* The uses since the last that counted for this item, by its own clock. */
static inline uint64_t eviction_idleness(const eviction *policy, const item *it) {
    uint64_t now = it->hits > 0 ? policy->proven_clock : policy->clock;
    return (now - it->used_at) & ((UINT64_C(1) << ITEM_CLOCK_BITS) - 1);
}

/* An item has been read or changed. */
static inline void eviction_touch(eviction *policy, item *it) {
    policy->clock++;
    if (it->hits == 0 &&
        eviction_idleness(policy, it) <= MAX(policy->items / ARRIVAL_SHARE, SHORTEST_ARRIVAL))
        return;
    it->used_at = ++policy->proven_clock;
    it->hits += it->hits < ITEM_MOST_HITS;
}

/* The item of `span` that the caller should now remove. Its `item` is NULL if there is none. */
ordered_item eviction_choose(eviction *policy, const store *items, arc span, millis wall);

/* Notes the store's size, and frees the ghosts if it is far below what they were made for. */
void eviction_tidy(eviction *policy, const store *items);
