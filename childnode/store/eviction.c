#include "childnode/store/eviction.h"

#include "common/base/random.h"

#include <math.h>

enum {
    ROUND_SHARE = 16, /* the table learns each time that this part of the items has been evicted */
    SHORTEST_ROUND = 32,
    FAVOUR = 64,
    SHARE_SAMPLES = 128,
    PAGES_PER_TIDY = 8,
};

/* The hits that any item is expected to earn in as long again as it has been idle. So few that
 * they decide only where the table sees next to nothing. */
#define HITS_ON_TRUST 0.003F

/* Items that may be used remotely are spared up to this share. Past it, the forgotten among them
 * would cost more hits than it does to fetch the others again. */
#define MOST_SPARED (1.0F / 3)

/* By grade: an item is favoured while proven items are less than this share of all. */
static const float favoured_below[USAGE_GRADES] = {
    [GRADE_PROVEN] = 0.45F, 0.7F, 0.8F, 0.9F, 0.9F, 0.9F};

static void note_size(eviction *policy, uint64_t items) {
    policy->items = items;
    usage_clock_scale(&policy->clock, items);
}

void eviction_init(eviction *policy, uint64_t memory_limit, uint64_t random_seed) {
    *policy = (eviction){.random = random_seed, .chosen_at = -usage_time(EVICTION_WATCH)};
    ghosts_init(&policy->ghosts, memory_limit);
    note_size(policy, 0);
}

void eviction_free(eviction *policy) {
    ghosts_free(&policy->ghosts);
}

void eviction_tidy(eviction *policy, const store *items) {
    note_size(policy, items->items);
    usage_sweep(&policy->clock, items, PAGES_PER_TIDY);
    ghosts_trim(&policy->ghosts, items->items);
}

void eviction_count_hit(eviction *policy, const item *it) {
    if (policy->only_expiring && item_deadline(it) == NO_DEADLINE)
        return;
    density_count_hit(&policy->table, usage_unpack(&policy->clock, it->usage));
}

void eviction_admit(eviction *policy, uint64_t order, item *it) {
    note_size(policy, policy->items + 1);
    usage_clock_advance(&policy->clock);
    usage fresh = {GRADE_NEW, 0};
    uint32_t bits;
    if (ghosts_take(&policy->ghosts, order, &bits)) {
        usage ghost = usage_unpack(&policy->clock, bits);
        fresh.grade = usage_next_grade(ghost.grade);
        if (eviction_is_watching(policy))
            density_count_hit(&policy->table, ghost);
    }
    it->usage = usage_pack(&policy->clock, fresh);
}

/* The lower, the sooner it should go. */
static float worth(const eviction *policy, const item *it, millis wall) {
    if (item_expired(it, wall))
        return -INFINITY;
    usage used = usage_unpack(&policy->clock, it->usage);
    float cost = (float)item_cost(it);
    if (used.age >= USAGE_ANCIENT)
        return -cost;
    float trust = HITS_ON_TRUST * (policy->proven.mean < favoured_below[used.grade] ? FAVOUR : 1);
    return (density_of(&policy->table, used) + trust / (float)(used.age + 1)) / cost;
}

/* The few of least worth, the least first. */
typedef struct {
    struct {
        float worth;
        sampled_item entry;
    } least[1 + SAMPLE_EXTRAS + 1];
    size_t count;
} ranking;

static ranking rank(const eviction *policy, const item_sample *sample, millis wall) {
    ranking ranked = {0};
    for (const sampled_item *next = sample->items; next < sample->items + sample->count; next++) {
        float its_worth = worth(policy, next->item, wall);
        size_t at = ranked.count;
        for (; at > 0 && ranked.least[at - 1].worth > its_worth; at--)
            ranked.least[at] = ranked.least[at - 1];
        ranked.least[at].worth = its_worth;
        ranked.least[at].entry = *next;
        ranked.count = MIN(ranked.count + 1, 1 + SAMPLE_EXTRAS);
    }
    return ranked;
}

static float least_worth(const ranking *ranked) {
    return ranked->count > 0 ? ranked->least[0].worth : INFINITY;
}

/* They join the arc's next sample, which alone too often holds no good victim if those are rare. */
static void note_runners_up(arc_note *note, const ranking *ranked, size_t first) {
    for (size_t i = first; i < MIN(ranked->count, first + SAMPLE_EXTRAS); i++)
        note->runners_up[i - first] = ranked->least[i].entry.place;
}

static void update_share(running_share *share, size_t some, size_t all) {
    share->samples += share->samples < SHARE_SAMPLES;
    share->mean += ((float)some / (float)all - share->mean) / (float)share->samples;
}

/* Moves those that may be used remotely behind the others, and returns where they begin. */
static size_t part_by_use(const eviction_view *view, item_sample *sample, size_t first) {
    if (!view->remote.has)
        return sample->count;
    for (size_t i = first; i < sample->count; i++) {
        sampled_item next = sample->items[i];
        if (item_expired(next.item, view->wall) ||
            !view->remote.has(view->remote.context, directory_order_of(sample->index, next.item))) {
            sample->items[i] = sample->items[first];
            sample->items[first++] = next;
        }
    }
    return first;
}

static double ticks_in(uint64_t time) {
    return (double)time / (double)usage_time(1);
}

/* Hits will be counted for a while from now. Returns for how long they were since the last call. */
static uint64_t renew_watch(eviction *policy) {
    uint64_t time = MIN(policy->clock.now - policy->chosen_at, usage_time(EVICTION_WATCH));
    policy->chosen_at = policy->clock.now;
    policy->watched += time;
    return time;
}

/* The sample stands for all the items of its arc, since that was last sampled. Only its first
 * `count` could have been hit here. */
static void expose_items(eviction *policy, const item_sample *sample, size_t count,
                         arc_note *note) {
    double ticks = MIN(ticks_in(policy->watched - note->sampled_at), USAGE_LAP);
    double each = ticks * sample->population / (double)sample->count;
    note->sampled_at = policy->watched;
    unsigned proven = 0;
    for (size_t i = 0; i < count; i++) {
        usage used = usage_unpack(&policy->clock, sample->items[i].item->usage);
        density_count_exposure(&policy->table, used, each);
        proven += used.grade >= GRADE_PROVEN;
    }
    update_share(&policy->proven, proven, sample->count);
}

static void expose_ghosts(eviction *policy, uint64_t order, uint64_t time) {
    uint32_t bits[GHOST_NEIGHBOURS];
    size_t count = ghosts_sample(&policy->ghosts, order, bits);
    double each = ticks_in(time) * (double)policy->ghosts.count / GHOST_NEIGHBOURS;
    for (size_t i = 0; i < count; i++)
        density_count_exposure(&policy->table, usage_unpack(&policy->clock, bits[i]), each);
}

static void count_eviction(eviction *policy) {
    if (++policy->in_round >= MAX(policy->items / ROUND_SHARE, SHORTEST_ROUND)) {
        policy->in_round = 0;
        density_end_round(&policy->table);
    }
}

static arc_note *note_for(eviction *policy, arc span) {
    return &policy->notes[random_below(&(uint64_t){arc_first_order(span)}, EVICTION_ARC_NOTES)];
}

static item_sample empty_sample(const eviction *policy, const eviction_view *view, arc span) {
    return (item_sample){&view->items->index, span, .only_expiring = policy->only_expiring};
}

static ranking rank_with_runners_up(eviction *policy, const eviction_view *view,
                                    item_sample *sample) {
    const arc_note *note = note_for(policy, sample->span);
    for (size_t i = 0; i < SAMPLE_EXTRAS; i++)
        sample_add(sample, note->runners_up[i]);
    size_t local = part_by_use(view, sample, 0);
    if (local > 0 && policy->used_remotely.mean < MOST_SPARED)
        sample->count = local;
    return rank(policy, sample, view->wall);
}

static ranking survey(eviction *policy, const eviction_view *view, arc span, size_t size) {
    item_sample sample = empty_sample(policy, view, span);
    sample.wanted = size;
    sample_draw(&sample, &policy->random);
    policy->passed_over = sample.passed_over;
    if (sample.count == 0)
        return (ranking){0};
    size_t local = part_by_use(view, &sample, 0);
    update_share(&policy->used_remotely, sample.count - local, sample.count);
    expose_items(policy, &sample, local, note_for(policy, span));
    return rank_with_runners_up(policy, view, &sample);
}

/* About the worth of the arc's next victim. A small sample will do, as the best of it are noted. */
static float appraise(eviction *policy, const eviction_view *view, arc span) {
    ranking ranked = survey(policy, view, span, SAMPLE_RUN);
    note_runners_up(note_for(policy, span), &ranked, 0);
    return least_worth(&ranked);
}

bool eviction_prefers(eviction *policy, const eviction_view *view, arc span, arc rival) {
    item_sample known = empty_sample(policy, view, rival);
    ranking theirs = rank_with_runners_up(policy, view, &known);
    float to_beat = theirs.count > 0 ? least_worth(&theirs) : appraise(policy, view, rival);
    return appraise(policy, view, span) < to_beat;
}

ordered_item eviction_choose(eviction *policy, const eviction_view *view, arc span) {
    const store *items = view->items;
    note_size(policy, items->items);
    if (usage_sweep_is_late(&policy->clock))
        usage_sweep(&policy->clock, items, 1);

    uint64_t time = renew_watch(policy);
    ranking ranked = survey(policy, view, span, SAMPLE_SIZE);
    if (ranked.count == 0)
        return (ordered_item){0};
    note_runners_up(note_for(policy, span), &ranked, 1);

    item *victim = ranked.least[0].entry.item;
    uint64_t order = directory_order_of(&items->index, victim);
    ghosts_reserve(&policy->ghosts, items->items);
    expose_ghosts(policy, order, time);
    if (!item_expired(victim, view->wall))
        ghosts_add(&policy->ghosts, order, victim->usage);
    count_eviction(policy);
    return (ordered_item){order, victim};
}
