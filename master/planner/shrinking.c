/* Shrinking: after --shrink-after at low use, spawned nodes retire and ring entries merge. */
#include "master/planner/state.h"

/* Growth begins at twice this, so a cluster that has just shrunk does not grow again. */
#define LOW_PERCENT (OVERLOAD_PERCENT / 2)
#define NEARLY_EMPTY_PERCENT 2

static size_t fewest_entries(const cluster *c) {
    return (size_t)MAX(c->policy.nodes, 1) * c->policy.vnodes;
}

/* The spawned node that holds the least, if the rest would be at low use without it. */
static member *spare_node(const cluster *c) {
    if (c->active <= MAX(c->policy.nodes, 1))
        return NULL;
    member *spare = NULL;
    EACH_MEMBER (node, &c->nodes)
        if (node_is_active(node) && node->identity.ticket &&
            (!spare || profile_of(c, node)->weight <= profile_of(c, spare)->weight))
            spare = node;
    if (!spare || !growth_can_replace(c, spare, LOW_PERCENT, ON_ACTIVE_NODES))
        return NULL;
    uint64_t items = 0;
    EACH_VNODE (entry, c->draft)
        items += notes_of(c, entry)->load.items;
    uint64_t limit = c->draft->settings.max_items;
    return !limit || items * 3 < limit * (c->active - 1) ? spare : NULL;
}

static bool is_small_pair(const cluster *c, const vnode *first) {
    uint64_t limit = c->draft->settings.max_items;
    uint64_t items = notes_of(c, first)->load.items + notes_of(c, first + 1)->load.items;
    return !limit || items * 2 < limit;
}

static void merge_neighbours(cluster *c) {
    size_t left = c->draft->vnode_count;
    for (size_t i = 0; i + 1 < c->draft->vnode_count && left > fewest_entries(c); i++) {
        vnode *entry = &c->draft->vnodes[i];
        if (can_merge(entry, entry + 1) && is_small_pair(c, entry)) {
            change_merge(c, entry);
            left--;
            i++;
        }
    }
}

static member_id holder_only_of(const vnode *entry, const vnode *other) {
    EACH_COPY (copy, entry)
        if (!vnode_copy_on(other, copy->node))
            return copy->node;
    return 0;
}

/* One step towards giving `entry` the copies of `model`. False if it would leave a node empty. */
static bool align(cluster *c, vnode *entry, const vnode *model) {
    member_id giver = holder_only_of(entry, model);
    member_id taker = holder_only_of(model, entry);
    if (!giver && !taker)
        change_promote(c, entry, vnode_primary(model));
    else if (giver && taker && profile_of(c, node_of(c, giver))->copies > 1)
        change_add(c, entry, taker, giver, "merging");
    else
        return false;
    return true;
}

/* Drains leave neighbours on different nodes. When there is next to nothing to move, the narrowest
 * pair is brought together, so that a cluster that has shrunk gets its small ring back. */
static bool align_narrowest_pair(cluster *c) {
    if (c->draft->vnode_count <= MAX(fewest_entries(c), c->active) ||
        c->total_bytes * 100 > c->total_limit * NEARLY_EMPTY_PERCENT)
        return false;
    vnode *best = NULL;
    for (vnode *entry = c->draft->vnodes; entry->span.last != UINT32_MAX; entry++)
        if (is_small_pair(c, entry) && (!best || entry[1].span.last - entry->span.first <
                                                     best[1].span.last - best->span.first))
            best = entry;
    if (!best)
        return false;
    size_t narrow = arc_width(best[1].span) < arc_width(best[0].span);
    return align(c, &best[narrow], &best[!narrow]) || align(c, &best[!narrow], &best[narrow]);
}

void plan_shrinking(cluster *c) {
    millis patience = c->policy.shrink_after;
    member *spare = patience ? spare_node(c) : NULL;
    if (!spare || c->awaits_room)
        c->needed_at = c->now;
    if (!patience || c->due)
        return;
    if (spare && c->now - c->needed_at >= patience) {
        member_set_state(c, spare, MEMBER_DRAINING);
        profile_of(c, spare)->shrinking = c->shrunk = true;
    } else if (c->now - c->split_at >= patience || c->shrunk) {
        merge_neighbours(c);
        c->shrunk = c->shrunk && (c->due || align_narrowest_pair(c));
    }
}
