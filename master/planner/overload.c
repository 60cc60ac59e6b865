#include "master/planner/overload.h"

#include "master/planner/changes.h"
#include "master/planner/growth.h"
#include "master/planner/hotspots.h"
#include "master/planner/placement.h"
#include "master/planner/rebalance.h"

#define AMPLE_PERCENT 50
#define CROWDED_PERCENT 85

typedef struct {
    bool overloaded; /* by memory, and the event has gone out */
    bool stuck;      /* overloaded, and no move would help */
} node_overload;

typedef struct {
    bool overloaded, unsplittable; /* the event has gone out */
} entry_overload;

struct overload {
    notes on_nodes, on_entries;
    bool awaits_room, at_capacity;
};

void overload_open(planner *p) {
    p->overload = xcalloc(1, sizeof *p->overload);
    notes_add(&p->nodes.notes, &p->overload->on_nodes, sizeof(node_overload));
    notes_add(&p->entries, &p->overload->on_entries, sizeof(entry_overload));
}

static node_overload *node_notes(const planner *p, const member *node) {
    return member_notes(&p->overload->on_nodes, &p->nodes, node);
}

static entry_overload *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->overload->on_entries, p, entry);
}

bool overload_awaits_room(const planner *p) {
    return p->overload->awaits_room;
}

typedef struct {
    bool waiting;     /* some overload still needs a node */
    bool at_capacity; /* and none can be had */
} round_state;

/* Whether the lighter side of a cut is at least one part in `parts`. */
static bool is_fair(uint64_t side, uint64_t whole, unsigned parts) {
    return side > 0 && side < whole && MIN(side, whole - side) * parts >= whole;
}

static void report_unsplittable(planner *p, const vnode *entry, member_id node) {
    if (!notes_of(p, entry)->unsplittable)
        usage_announce(p, EVENT_UNSPLITTABLE, entry, node,
                       "nearly all of it is under one key or tag");
    notes_of(p, entry)->unsplittable = true;
}

/* An empty node, if one is there. Otherwise one is asked for, or the round is at capacity. */
static const member *new_home(planner *p, const vnode *entry, round_state *round) {
    const member *empty = growth_empty_node(p);
    if (!empty && !growth_possible(p)) {
        round->at_capacity = true;
        return NULL;
    }
    if (!empty)
        empty = growth_request(p);
    if (empty && vnode_is_idle(p, entry) && node_may_take(p, entry, empty))
        return empty;
    round->waiting = true;
    return NULL;
}

static void forget_split_request(planner *p, vnode *entry) {
    p->dirty |= entry->split_wanted;
    entry->split_wanted = false;
}

static void relieve_items(planner *p, vnode *entry, round_state *round) {
    entry_overload *notes = notes_of(p, entry);
    const arc_load *load = load_of(p, entry);
    bool fresh = load_is_fresh(p, entry);
    uint64_t limit = p->draft->settings.max_items;
    bool overloaded = limit && load->items >= limit;
    notes->overloaded &= overloaded;
    if ((!overloaded && !entry->split_wanted) || vnode_is_busy(entry))
        return;
    arc_cut median = load->median;
    if (fresh && median.items == 0)
        forget_split_request(p, entry);
    if (fresh && !entry->split_wanted && !is_fair(median.items, load->items, 4)) {
        if (overloaded && load->items > 1)
            report_unsplittable(p, entry, vnode_primary(entry));
        return;
    }
    if (!fresh) {
        round->waiting |= p->overload->awaits_room;
        return;
    }
    if (overloaded && !notes->overloaded)
        usage_announce(p, EVENT_OVERLOAD, entry, vnode_primary(entry), "items");
    notes->overloaded = overloaded;

    const char *reason = entry->split_wanted ? "split" : "overload";
    const member *taker = new_home(p, entry, round);
    if (taker) {
        vnode *half = change_split(p, entry, median);
        change_add(p, half, taker->id, vnode_primary(half), reason);
    } else if (!growth_empty_node(p) && !growth_possible(p)) {
        forget_split_request(p, entry);
    }
}

/* What could be moved off a node: a part of an entry, or all of it if `cut` has no items. */
typedef struct {
    vnode *entry;
    arc_cut cut;
    bool second_part;
    uint64_t bytes;
} portion;

static portion portion_of(const planner *p, vnode *entry, uint64_t node_bytes) {
    const arc_load *load = load_of(p, entry);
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

static prospects prospects_of(const planner *p, const member *node) {
    prospects found = {0};
    EACH_VNODE (entry, p->draft) {
        if (!vnode_copy_on(entry, node->id) || entry->giver == node->id)
            continue;
        if (!vnode_is_idle(p, entry)) {
            found.unsettled = true;
            continue;
        }
        uint64_t bytes = load_of(p, entry)->bytes;
        if (!found.largest || bytes > load_of(p, found.largest)->bytes)
            found.largest = entry;
        portion candidate = portion_of(p, entry, usage_of(p, node)->bytes);
        found.movable += candidate.bytes ? bytes : 0;
        if (candidate.bytes > found.best.bytes)
            found.best = candidate;
    }
    return found;
}

static void relieve_memory(planner *p, const member *node, round_state *round) {
    node_overload *known = node_notes(p, node);
    if (usage_of(p, node)->bytes * 100 <= node->identity.memory_limit * OVERLOAD_PERCENT) {
        known->overloaded = known->stuck = false;
        return;
    }
    if (p->overload->at_capacity && !growth_possible(p) && !growth_empty_node(p)) {
        round->at_capacity = true; /* rebalancing is all that is left */
        return;
    }
    prospects found = prospects_of(p, node);
    if (found.best.bytes == 0 || found.movable * 8 < usage_of(p, node)->bytes) {
        known->stuck = !found.unsettled;
        round->waiting |= found.unsettled && p->overload->awaits_room;
        if (known->stuck && found.largest)
            report_unsplittable(p, found.largest, node->id);
        return;
    }
    known->stuck = false;
    vnode *entry = found.best.entry;
    if (!known->overloaded)
        usage_announce(p, EVENT_OVERLOAD, entry, node->id, "memory");
    known->overloaded = true;

    const member *taker = choose_taker(p, entry, node->id, found.best.bytes, AMPLE_PERCENT);
    if (!taker)
        taker = new_home(p, entry, round);
    if (!taker)
        return;
    arc_cut halfway = load_of(p, entry)->balance;
    if (node_room(p, taker, OVERLOAD_PERCENT) < found.best.bytes && halfway.items &&
        taker->identity.memory_limit < node->identity.memory_limit) {
        change_split(p, entry, halfway); /* a small node takes a smaller part */
        round->waiting = true;
        return;
    }
    known->stuck = node_room(p, taker, 100) < found.best.bytes;
    if (known->stuck)
        return;
    if (found.best.cut.items)
        entry = change_split(p, entry, found.best.cut) + found.best.second_part;
    change_add(p, entry, taker->id, node->id, "overload");
}

void plan_overload(planner *p) {
    round_state round = {0};
    for (size_t i = 0; i < p->draft->vnode_count; i++)
        relieve_items(p, &p->draft->vnodes[i], &round);
    EACH_MEMBER (node, &p->nodes)
        if (node_is_active(node))
            relieve_memory(p, node, &round);
    round.waiting |= plan_hotspots(p);

    if (round.at_capacity && !p->overload->at_capacity)
        planner_announce(p, (cluster_event){EVENT_AT_CAPACITY, .reason = growth_obstacle(p)});
    p->overload->at_capacity = round.at_capacity;
    p->overload->awaits_room = round.waiting;
    p->due |= round.waiting;
}

bool overload_expects_relief(const planner *p, const member *node) {
    const node_overload *known = node_notes(p, node);
    bool room_elsewhere = active_nodes(p) > p->policy.copies &&
                          (!p->overload->at_capacity || rebalance_is_due(p)) &&
                          usage_total(p).bytes * 100 < usage_total(p).limit * CROWDED_PERCENT;
    /* The write that fills a stuck node may be what makes it worth splitting. */
    bool hopeless = known->stuck && node_room(p, node, FULL_PERCENT) == 0;
    return usage_of(p, node)->giving || (!hopeless && (growth_possible(p) || room_elsewhere));
}
