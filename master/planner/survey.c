/* How the data lies on the nodes, and where a new copy would best go. */
#include "master/planner/state.h"

#include <stdlib.h>

/* What an empty node's fair share of the ring weighs, in bytes. */
#define WIDTH_WEIGHT 4096.0

static int compare_position(const void *position, const void *report) {
    uint32_t a = *(const uint32_t *)position;
    uint32_t b = ((const copy_report *)report)->position;
    return (a > b) - (a < b);
}

const copy_report *report_on(const cluster *c, const vnode *entry, member_id node) {
    const member *reporter = node_of(c, node);
    const heartbeat *beat = reporter ? &profile_of(c, reporter)->beat : NULL;
    if (!beat || beat->copy_count == 0)
        return NULL;
    const copy_report *report = bsearch(&entry->span.last, beat->copies, beat->copy_count,
                                        sizeof(copy_report), compare_position);
    return report && report->version == entry->version ? report : NULL;
}

double vnode_weight(const cluster *c, const vnode *entry) {
    double share = (double)arc_width(entry->span) / (double)arc_width(WHOLE_RING);
    return (double)notes_of(c, entry)->load.bytes +
           share * WIDTH_WEIGHT * (double)c->nodes.table->count;
}

void survey_count(cluster *c, const vnode *entry, int sign) {
    uint64_t bytes = notes_of(c, entry)->load.bytes;
    double weight = sign * vnode_weight(c, entry);
    bool primary_moves = entry->taker && entry->giver == vnode_primary(entry);
    EACH_COPY (copy, entry) {
        profile *holder = profile_of(c, node_of(c, copy->node));
        holder->copies += sign;
        holder->moves += copy->node == entry->giver || copy->node == entry->taker ? sign : 0;
        if (copy->state == COPY_LEAVING || copy->node == entry->giver) {
            holder->giving = sign > 0;
            continue;
        }
        holder->bytes += sign * bytes;
        holder->weight += weight;
        if (copy->node == (primary_moves ? entry->taker : vnode_primary(entry)))
            holder->primary_weight += weight;
    }
}

void survey(cluster *c) {
    EACH_MEMBER (node, &c->nodes) {
        profile *known = profile_of(c, node);
        known->bytes = known->copies = known->moves = 0;
        known->weight = known->primary_weight = 0;
        known->giving = false;
    }
    EACH_VNODE (entry, c->draft) {
        vnode_notes *notes = notes_of(c, entry);
        const copy_report *report = report_on(c, entry, vnode_primary(entry));
        notes->fresh = report != NULL;
        if (report)
            notes->load = report->load;
        survey_count(c, entry, +1);
    }
    c->active = c->stranded = 0;
    c->total_bytes = c->total_limit = 0;
    EACH_MEMBER (node, &c->nodes) {
        c->stranded += node->unreachable && node->state == MEMBER_ACTIVE && node->identity.ticket;
        if (!node_is_active(node))
            continue;
        c->active++;
        c->total_bytes += profile_of(c, node)->bytes;
        c->total_limit += node->identity.memory_limit;
    }
}

bool vnode_is_busy(const vnode *entry) {
    return entry->phase != VNODE_SERVING ||
           vnode_count_copies(entry, COPY_COMPLETE) != entry->copy_count;
}

bool vnode_is_idle(const cluster *c, const vnode *entry) {
    if (vnode_is_busy(entry) || !notes_of(c, entry)->fresh)
        return false;
    EACH_COPY (copy, entry)
        if (node_of(c, copy->node)->dead)
            return false;
    return true;
}

bool node_would_crowd(const cluster *c, const vnode *entry, const member *node, member_id except) {
    EACH_COPY (copy, entry)
        if (copy->node != except && copy->node != node->id &&
            member_same_host(node, node_of(c, copy->node)))
            return true;
    return false;
}

bool node_may_take(const cluster *c, const vnode *entry, const member *node) {
    return node_is_active(node) && !vnode_copy_on(entry, node->id) &&
           c->now >= profile_of(c, node)->shunned_until && !profile_of(c, node)->doubted;
}

uint64_t node_room(const cluster *c, const member *node, unsigned percent) {
    uint64_t limit = node->identity.memory_limit * percent / 100;
    return limit - MIN(limit, profile_of(c, node)->bytes);
}

member *choose_taker(const cluster *c, const vnode *entry, member_id giver, uint64_t bytes,
                     unsigned percent) {
    const member_table *nodes = c->nodes.table;
    member *best = NULL;
    bool best_crowds = true;
    double best_use = 0;
    /* Ties go to the node after the primary, which spreads a new cluster's followers evenly. */
    size_t start = (size_t)(node_of(c, vnode_primary(entry)) - nodes->members);
    for (size_t step = 1; step < nodes->count; step++) {
        member *node = &nodes->members[(start + step) % nodes->count];
        if (!node_may_take(c, entry, node) || node_room(c, node, percent) < bytes)
            continue;
        double use = (profile_of(c, node)->weight + vnode_weight(c, entry)) /
                     (double)node->identity.memory_limit;
        bool emptier = !best || use < best_use * 0.999;
        if (!emptier && !best_crowds)
            continue;
        bool crowds = node_would_crowd(c, entry, node, giver);
        if (best && (crowds == best_crowds ? !emptier : crowds))
            continue;
        best = node;
        best_crowds = crowds;
        best_use = use;
    }
    return best;
}
