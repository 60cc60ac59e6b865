#include "master/planner/repair_and_drain.h"

#include "master/planner/changes.h"
#include "master/planner/growth.h"
#include "master/planner/overload.h"
#include "master/planner/placement.h"

#define MOVES_PER_TAKER 8

struct repairs {
    bool waited, waits; /* for room that only eviction could make: in the last plan, and in this */
};

void repairs_open(planner *p) {
    p->repairs = xcalloc(1, sizeof *p->repairs);
}

static bool has_candidate(const planner *p, const vnode *entry) {
    unsigned holders = 0;
    EACH_COPY (copy, entry)
        holders += node_is_active(node_of(p, copy->node));
    return active_nodes(p) > holders && entry->copy_count < MAX_VNODE_COPIES;
}

/* Whether the entry, cut into pieces, would fit on the nodes that could take it. */
static bool fits_in_pieces(const planner *p, const vnode *entry, unsigned percent) {
    const arc_load *load = load_of(p, entry);
    uint64_t room = 0;
    EACH_MEMBER (node, &p->nodes)
        if (node_may_take(p, entry, node))
            room += node_room(p, node, percent);
    return load->balance.items > 0 && room > load->bytes;
}

static void start_move(planner *p, vnode *entry, const member *taker, member_id giver) {
    bool reserved = overload_awaits_room(p) && usage_of(p, taker)->copies == 0;
    if (!reserved && usage_of(p, taker)->moves < MOVES_PER_TAKER)
        change_add(p, entry, taker->id, giver, giver ? "drain" : "repair");
}

static bool place_within(planner *p, vnode *entry, member_id giver, unsigned percent) {
    const arc_load *load = load_of(p, entry);
    const member *taker = choose_taker(p, entry, giver, load->bytes, percent);
    if (taker)
        start_move(p, entry, taker, giver);
    else if (fits_in_pieces(p, entry, percent))
        change_split(p, entry, load->balance);
    else
        return false;
    return true;
}

/* One new node at a time, and only while none stands empty: it may be all that is needed. */
static bool grow_for(planner *p, vnode *entry) {
    if (!growth_possible(p))
        return false;
    const arc_load *load = load_of(p, entry);
    const member *empty = growth_empty_node(p);
    if (!empty && growth_wanted(p) == 0)
        growth_request(p);
    else if (empty && node_may_take(p, entry, empty) && load->balance.items > 0)
        change_split(p, entry, load->balance);
    else if (empty && node_may_take(p, entry, empty))
        return false;
    return true;
}

/* Sets about finding the entry one more copy: where there is room, else on a new node. False if
 * neither can be done. */
static bool place(planner *p, vnode *entry, member_id giver, bool may_grow) {
    bool all_shunned = has_candidate(p, entry) && !choose_taker(p, entry, giver, 0, 100);
    return all_shunned || place_within(p, entry, giver, OVERLOAD_PERCENT) ||
           (may_grow && grow_for(p, entry)) || place_within(p, entry, giver, FULL_PERCENT) ||
           place_within(p, entry, giver, 100);
}

static void place_by_evicting(planner *p, vnode *entry, member_id giver) {
    if (ring_evicts(p->draft) == EVICT_ALL) {
        start_move(p, entry, choose_taker(p, entry, giver, 0, 100), giver);
        return;
    }
    const char *reason =
        giver ? "a node's drain waits: no node has room, and --evict forbids making any"
              : "a repair waits: no node has room, and --evict forbids making any";
    if (!p->repairs->waited && !p->repairs->waits)
        planner_announce(p, (cluster_event){EVENT_AT_CAPACITY, .reason = reason});
    p->repairs->waits = true;
}

static member *draining_holder(const planner *p, const vnode *entry) {
    /* Followers first, so that the primary is not handed to a node that is leaving too. */
    for (unsigned i = entry->copy_count; i-- > 0;)
        if (node_of(p, entry->copies[i].node)->state == MEMBER_DRAINING)
            return node_of(p, entry->copies[i].node);
    return NULL;
}

static void drain(planner *p, vnode *entry, member *node) {
    const presence *known = node_presence(p, node);
    bool surplus = entry->copy_count > p->policy.copies;
    if (!surplus && place(p, entry, node->id, !known->shrinking))
        return;
    if (surplus || (entry->copy_count > 1 && !has_candidate(p, entry))) {
        change_drop(p, entry, node->id);
    } else if (!known->beat.leaving) {
        /* The room has been used up since the drain was accepted. */
        planner_announce(p, (cluster_event){EVENT_MOVE_FAILED, .position = entry->span.last,
                                            .from = node->id,
                                            .reason = "no node has room; the drain is called off"});
        member_set_state(p, node, MEMBER_ACTIVE);
    } else if (has_candidate(p, entry)) {
        place_by_evicting(p, entry, node->id);
    } else {
        membership_retire(p, node); /* it is the last node, and has been told to stop */
    }
}

static void repair(planner *p, vnode *entry) {
    if (!place(p, entry, 0, true))
        place_by_evicting(p, entry, 0);
}

static member_id fullest_follower(const planner *p, const vnode *entry) {
    const member *fullest = NULL;
    for (unsigned i = 1; i < entry->copy_count; i++) {
        const member *node = node_of(p, entry->copies[i].node);
        if (!fullest || node_room(p, node, 100) < node_room(p, fullest, 100))
            fullest = node;
    }
    return fullest ? fullest->id : 0;
}

/* An unreachable node keeps a copy only while the entry cannot do without it. Another copy is what
 * lets plan_failover() take it away. */
static unsigned reachable_copies(const planner *p, const vnode *entry) {
    unsigned count = 0;
    EACH_COPY (copy, entry)
        count += !node_of(p, copy->node)->unreachable;
    return count;
}

void plan_repairs_and_drains(planner *p) {
    *p->repairs = (struct repairs){.waited = p->repairs->waits};
    for (size_t i = 0; i < p->draft->vnode_count; i++) {
        vnode *entry = &p->draft->vnodes[i];
        if (!vnode_is_idle(p, entry))
            continue;
        member *draining = draining_holder(p, entry);
        unsigned copies = reachable_copies(p, entry);
        /* A repair first would take the node that the drain has just been given. */
        if (draining)
            drain(p, entry, draining);
        else if (copies < p->policy.copies && has_candidate(p, entry))
            repair(p, entry);
        else if (copies > p->policy.copies)
            change_drop(p, entry, fullest_follower(p, entry));
        else
            continue;
        p->due = true;
    }
    EACH_MEMBER (node, &p->nodes)
        if (node->state == MEMBER_DRAINING && usage_of(p, node)->copies == 0)
            member_set_state(p, node, MEMBER_DRAINED);
}
