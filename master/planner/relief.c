/* Relieving overload: split the hot virtual node at its median, and move the first half away. */
#include "master/planner/state.h"

#define AMPLE_PERCENT 50
#define CROWDED_PERCENT 85

typedef struct {
    bool waiting;     /* some overload still needs a node */
    bool at_capacity; /* and none can be had */
} round_state;

/* Whether the lighter side of a cut is at least one part in `parts`. */
static bool is_fair(uint64_t side, uint64_t whole, unsigned parts) {
    return side > 0 && side < whole && MIN(side, whole - side) * parts >= whole;
}

static void announce(const cluster *c, cluster_event_type type, const vnode *entry, member_id node,
                     const char *reason) {
    const arc_load *load = &notes_of(c, entry)->load;
    cluster_announce(c,
                     (cluster_event){type, node, .position = entry->span.last, .items = load->items,
                                     .bytes = load->bytes, .reason = reason});
}

static void report_unsplittable(cluster *c, const vnode *entry, member_id node) {
    if (!notes_of(c, entry)->unsplittable)
        announce(c, EVENT_UNSPLITTABLE, entry, node, "nearly all of it is under one key or tag");
    notes_of(c, entry)->unsplittable = true;
}

/* An empty node, if one is there. Otherwise one is asked for, or the round is at capacity. */
static const member *new_home(cluster *c, const vnode *entry, round_state *round) {
    const member *empty = growth_empty_node(c);
    if (!empty && !growth_possible(c)) {
        round->at_capacity = true;
        return NULL;
    }
    if (!empty)
        empty = growth_request(c);
    if (empty && vnode_is_idle(c, entry) && node_may_take(c, entry, empty))
        return empty;
    round->waiting = true;
    return NULL;
}

static void forget_split_wish(cluster *c, vnode *entry) {
    c->dirty |= entry->split_wanted;
    entry->split_wanted = false;
}

static void relieve_items(cluster *c, vnode *entry, round_state *round) {
    vnode_notes *notes = notes_of(c, entry);
    uint64_t limit = c->draft->settings.max_items;
    bool overloaded = limit && notes->load.items >= limit;
    notes->overloaded &= overloaded;
    if ((!overloaded && !entry->split_wanted) || vnode_is_busy(entry))
        return;
    arc_cut median = notes->load.median;
    if (notes->fresh && median.items == 0)
        forget_split_wish(c, entry);
    if (notes->fresh && !entry->split_wanted && !is_fair(median.items, notes->load.items, 4)) {
        if (overloaded && notes->load.items > 1)
            report_unsplittable(c, entry, vnode_primary(entry));
        return;
    }
    if (!notes->fresh) {
        round->waiting |= c->awaits_room;
        return;
    }
    if (overloaded && !notes->overloaded)
        announce(c, EVENT_OVERLOAD, entry, vnode_primary(entry), "items");
    notes->overloaded = overloaded;

    const char *reason = entry->split_wanted ? "split" : "overload";
    const member *taker = new_home(c, entry, round);
    if (taker) {
        vnode *half = change_split(c, entry, median);
        change_add(c, half, taker->id, vnode_primary(half), reason);
    } else if (!growth_empty_node(c) && !growth_possible(c)) {
        forget_split_wish(c, entry);
    }
}

/* What could be moved off a node: a part of an entry, or all of it if `cut` has no items. */
typedef struct {
    vnode *entry;
    arc_cut cut;
    bool second_part;
    uint64_t bytes;
} portion;

static portion portion_of(const cluster *c, vnode *entry, uint64_t node_bytes) {
    const arc_load *load = &notes_of(c, entry)->load;
    /* A small part of a node goes whole. Halving it as well would only crumble the ring. */
    if (load->bytes * 3 <= node_bytes)
        return (portion){entry, .bytes = load->bytes};
    if (load->median.items && is_fair(load->median.bytes, load->bytes, 4))
        return (portion){entry, load->median, false, load->median.bytes};
    if (load->balance.items && is_fair(load->balance.bytes, load->bytes, 8)) {
        uint64_t rest = load->bytes - load->balance.bytes;
        return (portion){entry, load->balance, rest < load->balance.bytes,
                         MIN(rest, load->balance.bytes)};
    }
    /* To move nearly all that a node holds would only overload the next. */
    return (portion){entry, .bytes = load->bytes * 4 <= node_bytes * 3 ? load->bytes : 0};
}

typedef struct {
    portion best;
    vnode *largest;
    uint64_t movable;
    bool unsettled; /* some of its entries cannot be judged yet */
} prospects;

static prospects prospects_of(const cluster *c, const member *node) {
    prospects found = {0};
    EACH_VNODE (entry, c->draft) {
        if (!vnode_copy_on(entry, node->id) || entry->giver == node->id)
            continue;
        if (!vnode_is_idle(c, entry)) {
            found.unsettled = true;
            continue;
        }
        uint64_t bytes = notes_of(c, entry)->load.bytes;
        if (!found.largest || bytes > notes_of(c, found.largest)->load.bytes)
            found.largest = entry;
        portion candidate = portion_of(c, entry, profile_of(c, node)->bytes);
        found.movable += candidate.bytes ? bytes : 0;
        if (candidate.bytes > found.best.bytes)
            found.best = candidate;
    }
    return found;
}

static void relieve_memory(cluster *c, const member *node, round_state *round) {
    profile *known = profile_of(c, node);
    if (known->bytes * 100 <= node->identity.memory_limit * OVERLOAD_PERCENT) {
        known->overloaded = known->stuck = false;
        return;
    }
    if (c->at_capacity && !growth_possible(c) && !growth_empty_node(c)) {
        round->at_capacity = true; /* evening out is all that is left */
        return;
    }
    prospects found = prospects_of(c, node);
    if (found.best.bytes == 0 || found.movable * 8 < known->bytes) {
        known->stuck = !found.unsettled;
        round->waiting |= found.unsettled && c->awaits_room;
        if (known->stuck && found.largest)
            report_unsplittable(c, found.largest, node->id);
        return;
    }
    known->stuck = false;
    vnode *entry = found.best.entry;
    if (!known->overloaded)
        announce(c, EVENT_OVERLOAD, entry, node->id, "memory");
    known->overloaded = true;

    const member *taker = choose_taker(c, entry, node->id, found.best.bytes, AMPLE_PERCENT);
    if (!taker)
        taker = new_home(c, entry, round);
    if (!taker)
        return;
    arc_cut halfway = notes_of(c, entry)->load.balance;
    if (node_room(c, taker, OVERLOAD_PERCENT) < found.best.bytes && halfway.items &&
        taker->identity.memory_limit < node->identity.memory_limit) {
        change_split(c, entry, halfway); /* a small node takes a smaller part */
        round->waiting = true;
        return;
    }
    known->stuck = node_room(c, taker, 100) < found.best.bytes;
    if (known->stuck)
        return;
    if (found.best.cut.items)
        entry = change_split(c, entry, found.best.cut) + found.best.second_part;
    change_add(c, entry, taker->id, node->id, "overload");
}

void plan_relief(cluster *c) {
    round_state round = {0};
    for (size_t i = 0; i < c->draft->vnode_count; i++)
        relieve_items(c, &c->draft->vnodes[i], &round);
    EACH_MEMBER (node, &c->nodes)
        if (node_is_active(node))
            relieve_memory(c, node, &round);

    if (round.at_capacity && !c->at_capacity) {
        const char *reason = c->active >= c->policy.max_nodes ? "it has reached --max-nodes"
                                                              : "no further node can be had";
        cluster_announce(c, (cluster_event){EVENT_AT_CAPACITY, .reason = reason});
    }
    c->at_capacity = round.at_capacity;
    c->awaits_room = round.waiting;
    c->due |= round.waiting;
}

bool relief_is_likely(const cluster *c, const member *node) {
    const profile *known = profile_of(c, node);
    bool room_elsewhere = c->active > c->policy.copies &&
                          (!c->at_capacity || c->evening || c->level_at < c->planned_at) &&
                          c->total_bytes * 100 < c->total_limit * CROWDED_PERCENT;
    /* The write that fills a stuck node may be what makes it worth splitting. */
    bool hopeless = known->stuck && node_room(c, node, FULL_PERCENT) == 0;
    return known->giving || (!hopeless && (growth_possible(c) || room_elsewhere));
}
