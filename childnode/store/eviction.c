#include "childnode/store/eviction.h"

#include "common/base/random.h"

#include <math.h>

enum {
    ROUND_SHARE = 16, /* the table learns each time that this part of the items has been evicted */
    SHORTEST_ROUND = 32,
    FAVOUR = 64,
    SHARE_SAMPLES = 128,
    STALE_AFTER = 8, /* samples of other arcs */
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
    bool is_spared; /* they may all be used remotely, and go only if nothing else can */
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
    return ranked->count > 0 && !ranked->is_spared ? ranked->least[0].worth : INFINITY;
}

/* They join the arc's next sample, which alone too often holds no good victim if those are rare. */
static void note_runners_up(arc_note *note, const ranking *ranked, size_t first) {
    for (size_t i = first; i < MIN(ranked->count, first + SAMPLE_EXTRAS); i++)
        note->runners_up[i - first] = ranked->least[i].entry.place;
}

static void update_share(running_share *share, float part, float weight) {
    share->weight += weight - share->weight / SHARE_SAMPLES;
    share->mean += (part - share->mean) * weight / share->weight;
}

/* A sample, with those that may be used remotely behind the others. */
typedef struct {
    item_sample all;
    size_t local;  /* how many the others are */
    size_t parted; /* any beyond these have been added since */
} parted_sample;

static bool is_used_remotely(const eviction_view *view, const item *it) {
    return view->remote.has && !item_expired(it, view->wall) &&
           view->remote.has(view->remote.context, directory_order_of(&view->items->index, it));
}

static void part_by_use(const eviction_view *view, parted_sample *sample) {
    sampled_item *items = sample->all.items;
    for (; sample->parted < sample->all.count; sample->parted++) {
        sampled_item next = items[sample->parted];
        if (!is_used_remotely(view, next.item)) {
            items[sample->parted] = items[sample->local];
            items[sample->local++] = next;
        }
    }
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

/* The sample stands for all the items of its arc, since that was last sampled. Otherwise an arc
 * that is losing items would set the shares alone, and so lose its favour and more items. */
static void learn_from(eviction *policy, const parted_sample *sample, arc_note *note) {
    const item_sample *all = &sample->all;
    double ticks = MIN(ticks_in(policy->watched - note->sampled_at), USAGE_LAP);
    double each = ticks * all->population / (double)all->count;
    unsigned proven = 0;
    for (size_t i = 0; i < sample->local; i++) {
        usage used = usage_unpack(&policy->clock, all->items[i].item->usage);
        density_count_exposure(&policy->table, used, each);
        proven += used.grade >= GRADE_PROVEN;
    }
    policy->surveys++;
    float count = (float)all->count, weight = MAX((float)all->population, count);
    weight *= (float)MIN(policy->surveys - note->last_survey, SHARE_SAMPLES);
    update_share(&policy->proven, (float)proven / count, weight);
    update_share(&policy->used_remotely, 1 - (float)sample->local / count, weight);
    note->sampled_at = policy->watched;
    note->last_survey = policy->surveys;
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

static parted_sample empty_sample(const eviction *policy, const eviction_view *view, arc span) {
    return (parted_sample){
        .all = {&view->items->index, span, .only_expiring = policy->only_expiring}};
}

static ranking rank_with_runners_up(eviction *policy, const eviction_view *view,
                                    parted_sample *sample) {
    const arc_note *note = note_for(policy, sample->all.span);
    for (size_t i = 0; i < SAMPLE_EXTRAS; i++)
        sample_add(&sample->all, note->runners_up[i]);
    part_by_use(view, sample);
    bool spares = policy->used_remotely.mean < MOST_SPARED;
    if (spares && sample->local > 0)
        sample->all.count = sample->local;
    ranking ranked = rank(policy, &sample->all, view->wall);
    ranked.is_spared = spares && sample->local == 0;
    return ranked;
}

static ranking survey(eviction *policy, const eviction_view *view, arc span, size_t size) {
    parted_sample sample = empty_sample(policy, view, span);
    sample.all.wanted = size;
    sample_draw(&sample.all, &policy->random);
    policy->passed_over += sample.all.passed_over;
    if (sample.all.count == 0)
        return (ranking){0};
    part_by_use(view, &sample);
    learn_from(policy, &sample, note_for(policy, span));
    return rank_with_runners_up(policy, view, &sample);
}

/* About the worth of the arc's next victim. A small sample will do, as the best of it are noted. */
static float appraise(eviction *policy, const eviction_view *view, arc span) {
    ranking ranked = survey(policy, view, span, SAMPLE_RUN);
    note_runners_up(note_for(policy, span), &ranked, 0);
    return least_worth(&ranked);
}

bool eviction_prefers(eviction *policy, const eviction_view *view, arc span, arc rival) {
    parted_sample known = empty_sample(policy, view, rival);
    ranking theirs = rank_with_runners_up(policy, view, &known);
    float to_beat = least_worth(&theirs);
    if (to_beat == INFINITY || policy->surveys - note_for(policy, rival)->last_survey > STALE_AFTER)
        to_beat = appraise(policy, view, rival);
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
