/* Keeping the right number of copies on the right nodes: repairs and drains. */
#include "master/planner/state.h"

#define MOVES_PER_TAKER 8

static bool has_candidate(const cluster *c, const vnode *entry) {
    unsigned holders = 0;
    EACH_COPY (copy, entry)
        holders += node_is_active(node_of(c, copy->node));
    return c->active > holders && entry->copy_count < MAX_VNODE_COPIES;
}

/* Whether the entry, cut into pieces, would fit on the nodes that could take it. */
static bool fits_in_pieces(const cluster *c, const vnode *entry, unsigned percent) {
    const arc_load *load = &notes_of(c, entry)->load;
    uint64_t room = 0;
    EACH_MEMBER (node, &c->nodes)
        if (node_may_take(c, entry, node))
            room += node_room(c, node, percent);
    return load->balance.items > 0 && room > load->bytes;
}

static void start_move(cluster *c, vnode *entry, const member *taker, member_id giver) {
    bool reserved = c->awaits_room && profile_of(c, taker)->copies == 0;
    if (!reserved && profile_of(c, taker)->moves < MOVES_PER_TAKER)
        change_add(c, entry, taker->id, giver, giver ? "drain" : "repair");
}

static bool place_within(cluster *c, vnode *entry, member_id giver, unsigned percent) {
    const arc_load *load = &notes_of(c, entry)->load;
    const member *taker = choose_taker(c, entry, giver, load->bytes, percent);
    if (taker)
        start_move(c, entry, taker, giver);
    else if (fits_in_pieces(c, entry, percent))
        change_split(c, entry, load->balance);
    else
        return false;
    return true;
}

/* One new node at a time, and only while none stands empty: it may be all that is needed. */
static bool grow_for(cluster *c, vnode *entry) {
    if (!growth_possible(c))
        return false;
    const arc_load *load = &notes_of(c, entry)->load;
    const member *empty = growth_empty_node(c);
    if (!empty && c->wanted == 0)
        growth_request(c);
    else if (empty && node_may_take(c, entry, empty) && load->balance.items > 0)
        change_split(c, entry, load->balance);
    else if (empty && node_may_take(c, entry, empty))
        return false;
    return true;
}

/* Sets about finding the entry one more copy: where there is room, else on a new node. False if
 * neither can be done. */
static bool place(cluster *c, vnode *entry, member_id giver, bool may_grow) {
    bool all_shunned = has_candidate(c, entry) && !choose_taker(c, entry, giver, 0, 100);
    return all_shunned || place_within(c, entry, giver, OVERLOAD_PERCENT) ||
           (may_grow && grow_for(c, entry)) || place_within(c, entry, giver, FULL_PERCENT) ||
           place_within(c, entry, giver, 100);
}

static void place_by_evicting(cluster *c, vnode *entry, member_id giver) {
    start_move(c, entry, choose_taker(c, entry, giver, 0, 100), giver);
}

static member *draining_holder(const cluster *c, const vnode *entry) {
    /* Followers first, so that the primary is not handed to a node that is leaving too. */
    for (unsigned i = entry->copy_count; i-- > 0;)
        if (node_of(c, entry->copies[i].node)->state == MEMBER_DRAINING)
            return node_of(c, entry->copies[i].node);
    return NULL;
}

static void drain(cluster *c, vnode *entry, member *node) {
    profile *known = profile_of(c, node);
    bool surplus = entry->copy_count > c->policy.copies;
    if (!surplus && place(c, entry, node->id, !known->shrinking))
        return;
    if (surplus || (entry->copy_count > 1 && !has_candidate(c, entry))) {
        change_drop(c, entry, node->id);
    } else if (!known->beat.leaving) {
        /* The room has been used up since the drain was accepted. */
        cluster_announce(c, (cluster_event){EVENT_MOVE_FAILED, .position = entry->span.last,
                                            .from = node->id,
                                            .reason = "no node has room; the drain is called off"});
        member_set_state(c, node, MEMBER_ACTIVE);
    } else if (has_candidate(c, entry)) {
        place_by_evicting(c, entry, node->id);
    } else {
        known->retire = true; /* it is the last node, and has been told to stop */
    }
}

static void repair(cluster *c, vnode *entry) {
    if (!place(c, entry, 0, true))
        place_by_evicting(c, entry, 0);
}

static member_id fullest_follower(const cluster *c, const vnode *entry) {
    const member *fullest = NULL;
    for (unsigned i = 1; i < entry->copy_count; i++) {
        const member *node = node_of(c, entry->copies[i].node);
        if (!fullest || node_room(c, node, 100) < node_room(c, fullest, 100))
            fullest = node;
    }
    return fullest ? fullest->id : 0;
}

/* An unreachable node keeps a copy only while the entry cannot do without it. Another copy is what
 * lets plan_failover() take it away. */
static unsigned reachable_copies(const cluster *c, const vnode *entry) {
    unsigned count = 0;
    EACH_COPY (copy, entry)
        count += !node_of(c, copy->node)->unreachable;
    return count;
}

void plan_copies(cluster *c) {
    for (size_t i = 0; i < c->draft->vnode_count; i++) {
        vnode *entry = &c->draft->vnodes[i];
        if (!vnode_is_idle(c, entry))
            continue;
        member *draining = draining_holder(c, entry);
        unsigned copies = reachable_copies(c, entry);
        /* A repair first would take the node that the drain has just been given. */
        if (draining)
            drain(c, entry, draining);
        else if (copies < c->policy.copies && has_candidate(c, entry))
            repair(c, entry);
        else if (copies > c->policy.copies)
            change_drop(c, entry, fullest_follower(c, entry));
        else
            continue;
        c->due = true;
    }
    EACH_MEMBER (node, &c->nodes)
        if (node->state == MEMBER_DRAINING && profile_of(c, node)->copies == 0)
            member_set_state(c, node, MEMBER_DRAINED);
}
