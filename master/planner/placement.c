#include "master/planner/placement.h"

#include "master/planner/reachability.h"

#define LONGEST_SHUNNING 5 /* doublings of a heartbeat interval */

typedef struct {
    unsigned failed_moves;
    millis shunned_until;
} move_history;

struct placement {
    notes on_nodes;
};

void placement_open(planner *p) {
    p->placement = xcalloc(1, sizeof *p->placement);
    notes_add(&p->nodes.notes, &p->placement->on_nodes, sizeof(move_history));
}

static move_history *history_of(const planner *p, const member *node) {
    return member_notes(&p->placement->on_nodes, &p->nodes, node);
}

void placement_note_move(planner *p, const member *taker, bool succeeded) {
    move_history *history = history_of(p, taker);
    if (succeeded) {
        history->failed_moves = 0;
        return;
    }
    unsigned doublings = MIN(history->failed_moves, LONGEST_SHUNNING);
    history->shunned_until = p->now + (ring_heartbeat_interval(p->draft) << doublings);
    history->failed_moves++;
}

bool node_is_shunned(const planner *p, const member *node) {
    return p->now < history_of(p, node)->shunned_until;
}

bool node_would_crowd(const planner *p, const vnode *entry, const member *node, member_id except) {
    EACH_COPY (copy, entry)
        if (copy->node != except && copy->node != node->id &&
            member_same_host(node, node_of(p, copy->node)))
            return true;
    return false;
}

bool node_may_take(const planner *p, const vnode *entry, const member *node) {
    return node_is_active(node) && !vnode_copy_on(entry, node->id) && !node_is_shunned(p, node) &&
           !reachability_doubts(p, node);
}

member *choose_taker(const planner *p, const vnode *entry, member_id giver, uint64_t bytes,
                     unsigned percent) {
    const member_table *nodes = p->nodes.table;
    member *best = NULL;
    bool best_crowds = true;
    double best_use = 0;
    /* Ties go to the node after the primary, which spreads a new cluster's followers evenly. */
    size_t start = (size_t)(node_of(p, vnode_primary(entry)) - nodes->members);
    for (size_t step = 1; step < nodes->count; step++) {
        member *node = &nodes->members[(start + step) % nodes->count];
        if (!node_may_take(p, entry, node) || node_room(p, node, percent) < bytes)
            continue;
        double use = (usage_of(p, node)->weight + vnode_weight(p, entry)) /
                     (double)node->identity.memory_limit;
        bool emptier = !best || use < best_use * 0.999;
        if (!emptier && !best_crowds)
            continue;
        bool crowds = node_would_crowd(p, entry, node, giver);
        if (best && (crowds == best_crowds ? !emptier : crowds))
            continue;
        best = node;
        best_crowds = crowds;
        best_use = use;
    }
    return best;
}
