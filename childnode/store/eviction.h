/* Which item to evict: the one of a random sample that promises the fewest hits for its size.
 *
 * No fixed rule can say what an item promises. Where popularity is steady, the number of its uses
 * tells most; where it drifts, the time since the last; in a loop, the longest idle is wanted next.
 * So the node measures it. An item carries a grade, for how often it has been used, and an age
 * (usage.h), and a table learns how many hits each grade earns at each age (hit_density.h):
 *
 *     eviction_touch    a hit            ----.
 *     eviction_admit    a ghost returns  ----+--> hits -------.
 *                                                             +--> density / cost --> victim
 *     eviction_choose   a sample of items and ghosts --> exposure
 *
 * Ghosts (ghosts.h) show what evicted items would have earned, so the table also knows the ages
 * that it lets no item reach. It learns only while the node evicts. Where it expects nothing, as on
 * a new node, the item with the most idleness times size goes.
 *
 * A scan is the one case where the present is no guide: nothing is reused, yet the hot set will be
 * wanted when it is over. So a proven item is favoured: its idleness counts for a 64th. The favour
 * holds only while the proven items leave room to newcomers, and the less often an item was reused,
 * the more room they must leave. It is too small to outweigh a table that expects hits, so a node
 * that has once seen its "scans" come back keeps them from then on. */
#pragma once

#include "childnode/store/ghosts.h"
#include "childnode/store/hit_density.h"
#include "childnode/store/sample.h"

enum {
    EVICTION_WATCH = USAGE_LAP / 8, /* hits are counted for so many ticks after an eviction */
    EVICTION_ARC_NOTES = 64,
};

/* What one choice leaves for the next in the same arc. Arcs that share a note do little harm. */
typedef struct {
    uint64_t sampled_at;  /* by `watched` */
    uint64_t last_survey; /* by `surveys` */
    item_place runners_up[SAMPLE_EXTRAS];
} arc_note;

/* The part of the items that are of some kind, as the mean of the latest samples. */
typedef struct {
    float mean;
    float weight; /* of those samples together */
} running_share;

/* Says whether an item's readers may be answered elsewhere, so that it only looks unused. */
typedef struct {
    bool (*has)(const void *context, uint64_t order); /* NULL if no item's are */
    const void *context;
} remote_uses;

typedef struct {
    usage_clock clock;
    uint64_t chosen_at; /* the time of the last eviction */
    uint64_t items;     /* when the store was last seen, plus those admitted since */
    uint64_t random;
    bool only_expiring;   /* no item without a deadline is chosen */
    uint64_t passed_over; /* how many such it has had to look at, since the caller cleared this */

    uint64_t watched;  /* all the time in which hits were counted, up to `chosen_at` */
    uint64_t in_round; /* evictions since the table last learned */
    uint64_t surveys;  /* samples drawn, from any arc */
    running_share proven, used_remotely;
    ghost_table ghosts;
    density_table table;
    arc_note notes[EVICTION_ARC_NOTES];
} eviction;

void eviction_init(eviction *policy, uint64_t memory_limit, uint64_t random_seed);
void eviction_free(eviction *policy);

/* A new item has been stored. */
void eviction_admit(eviction *policy, uint64_t order, item *it);

/* An item is in use elsewhere: its primary has changed it. The table learns nothing from that, as
 * it is not the hits of such items that are at stake here. */
static inline void eviction_refresh(eviction *policy, item *it) {
    usage_clock_advance(&policy->clock);
    it->usage =
        usage_pack(&policy->clock, usage_after_use(usage_unpack(&policy->clock, it->usage)));
}

static inline bool eviction_is_watching(const eviction *policy) {
    return policy->clock.now - policy->chosen_at < usage_time(EVICTION_WATCH);
}

/* For eviction_touch(). */
void eviction_count_hit(eviction *policy, const item *it);

/* A client has read or changed an item. */
static inline void eviction_touch(eviction *policy, item *it) {
    if (eviction_is_watching(policy))
        eviction_count_hit(policy, it);
    eviction_refresh(policy, it);
}

typedef struct {
    const store *items;
    millis wall;
    remote_uses remote;
} eviction_view;

/* The item of `span` that the caller should now remove. Its `item` is NULL if there is none. */
ordered_item eviction_choose(eviction *policy, const eviction_view *view, arc span);

/* Whether a sample of `span` holds a better victim than the next that `rival` is known to have. */
bool eviction_prefers(eviction *policy, const eviction_view *view, arc span, arc rival);

/* To be called now and then, full or not. Notes the store's size, sweeps a few pages for ancient
 * items, and frees the ghosts if the store is far below what they were made for. */
void eviction_tidy(eviction *policy, const store *items);
