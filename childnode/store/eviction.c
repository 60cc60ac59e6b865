#include "childnode/store/eviction.h"

#include "common/base/alloc.h"
#include "common/base/random.h"

enum {
    SAMPLE_SIZE = 16,
    SAMPLE_RUN = 4, /* neighbouring slots are unrelated items, and cost one cache miss together */
    MOST_DRAWS = 64,
    GHOSTS_PER_ITEM = 2,
    GHOST_MEMORY_SHARE = 32,
};

typedef struct {
    item *items[SAMPLE_SIZE];
    size_t count;
} sample;

void eviction_init(eviction *policy, uint64_t memory_limit, uint64_t random_seed) {
    uint64_t most = MIN(memory_limit / GHOST_MEMORY_SHARE / sizeof *policy->ghosts + 1, UINT32_MAX);
    *policy = (eviction){.random = random_seed, .most_ghosts = most};
}

void eviction_free(eviction *policy) {
    free(policy->ghosts);
    policy->ghosts = NULL;
    policy->ghost_count = 0;
}

/* A ghost lasts until another falls on its place, so they age with no bookkeeping. A false match
 * makes a cold item proven, and those pile up while nothing is reused: a byte would be too few. */
static uint16_t *ghost_place(const eviction *policy, uint64_t order, uint16_t *fingerprint) {
    uint64_t mixed = random_next(&order);
    *fingerprint = (uint16_t)(1 + (uint32_t)mixed % UINT16_MAX);
    return &policy->ghosts[(mixed >> 32) * policy->ghost_count >> 32];
}

static size_t ghosts_wanted(const eviction *policy, const store *items) {
    return MIN(items->items * GHOSTS_PER_ITEM, policy->most_ghosts);
}

static void remember_ghost(eviction *policy, const store *items, uint64_t order) {
    size_t wanted = ghosts_wanted(policy, items);
    if (!policy->ghosts || wanted > policy->ghost_count * 2) {
        free(policy->ghosts);
        policy->ghosts = xcalloc(wanted, sizeof *policy->ghosts);
        policy->ghost_count = wanted;
    }
    uint16_t fingerprint, *place = ghost_place(policy, order, &fingerprint);
    *place = fingerprint;
}

void eviction_tidy(eviction *policy, const store *items) {
    policy->items = items->items;
    if (ghosts_wanted(policy, items) < policy->ghost_count / 4)
        eviction_free(policy);
}

void eviction_admit(eviction *policy, uint64_t order, item *it) {
    policy->items++;
    it->used_at = ++policy->clock;
    if (!policy->ghosts)
        return;
    uint16_t fingerprint, *place = ghost_place(policy, order, &fingerprint);
    if (*place == fingerprint) {
        *place = 0;
        it->used_at = ++policy->proven_clock;
        it->hits = 1;
    }
}

static uint32_t candidates_in(const eviction *policy, const page *p) {
    return policy->only_expiring ? p->expiring : p->count;
}

/* Adds up to `most` items of `span` from one page, starting at a random slot. */
static void draw(eviction *policy, const directory *index, size_t at, arc span, size_t most,
                 sample *drawn) {
    const page *p = &index->pages[at];
    bool inside = directory_within(index, at, arc_first_order(span), arc_last_order(span));
    size_t goal = MIN(drawn->count + MIN(most, candidates_in(policy, p)), SAMPLE_SIZE);
    uint32_t slot = random_below(&policy->random, p->capacity);
    for (uint32_t left = p->capacity; left > 0 && drawn->count < goal; left--) {
        item *it = page_item(p, slot);
        slot = slot + 1 == p->capacity ? 0 : slot + 1;
        if (it && policy->only_expiring && item_deadline(it) == NO_DEADLINE) {
            policy->passed_over++;
        } else if (it &&
                   (inside || arc_contains(span, order_position(directory_order_of(index, it))))) {
            __builtin_prefetch(it);
            drawn->items[drawn->count++] = it;
        }
    }
}

static sample take_sample(eviction *policy, const directory *index, arc span) {
    size_t first = directory_search(index, arc_first_order(span));
    size_t pages = directory_search(index, arc_last_order(span)) - first + 1;
    sample drawn = {.count = 0};
    for (int i = 0; pages > 1 && i < MOST_DRAWS && drawn.count < SAMPLE_SIZE; i++) {
        size_t at = first + random_below(&policy->random, (uint32_t)pages);
        /* In proportion to its items, or those of a small page would be at greater risk. */
        if (random_below(&policy->random, PAGE_SPLIT_COUNT) <
            candidates_in(policy, &index->pages[at]))
            draw(policy, index, at, span, SAMPLE_RUN, &drawn);
    }
    size_t start =
        drawn.count < SAMPLE_SIZE && pages > 1 ? random_below(&policy->random, (uint32_t)pages) : 0;
    for (size_t i = 0; i < pages && drawn.count < SAMPLE_SIZE; i++) {
        size_t at = first + (start + i) % pages;
        if (candidates_in(policy, &index->pages[at]) > 0)
            draw(policy, index, at, span, SAMPLE_SIZE, &drawn);
    }
    return drawn;
}

/* The higher, the sooner it should go. */
static uint64_t staleness(const eviction *policy, const item *it, millis wall) {
    static const unsigned weight_by_hits[ITEM_MOST_HITS + 1] = {16, 4, 3, 2};
    if (item_expired(it, wall))
        return UINT64_MAX;
    return eviction_idleness(policy, it) * weight_by_hits[it->hits];
}

ordered_item eviction_choose(eviction *policy, const store *items, arc span, millis wall) {
    policy->items = items->items;
    policy->passed_over = 0;
    sample drawn = take_sample(policy, &items->index, span);
    if (drawn.count == 0)
        return (ordered_item){0};
    item *victim = drawn.items[0];
    for (size_t i = 1; i < drawn.count; i++)
        if (staleness(policy, drawn.items[i], wall) > staleness(policy, victim, wall))
            victim = drawn.items[i];

    uint64_t order = directory_order_of(&items->index, victim);
    if (!item_expired(victim, wall))
        remember_ghost(policy, items, order);
    return (ordered_item){order, victim};
}
