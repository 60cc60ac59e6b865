#include "master/planner/shrinking.h"

#include "master/planner/changes.h"
#include "master/planner/growth.h"
#include "master/planner/overload.h"
#include "master/planner/traffic.h"

/* Growth begins at twice this, so a cluster that has just shrunk does not grow again. */
#define LOW_PERCENT (OVERLOAD_PERCENT / 2)
#define NEARLY_EMPTY_PERCENT 2
#define LONGEST_LEARNT_PATIENCE ((millis)24 * 60 * 60 * 1000)

struct shrinking {
    millis needed_at; /* when use was last high */
    bool shrunk;
    millis patience;    /* --shrink-after, or more once load has come back */
    millis relieved_at; /* when load last moved a primary, */
    bool undone;        /* and whether a node has been retired, or entries merged, since */
};

void shrinking_open(planner *p) {
    p->shrinking = xcalloc(1, sizeof *p->shrinking);
    p->shrinking->patience = p->policy.shrink_after;
    shrinking_postpone(p);
}

void shrinking_postpone(planner *p) {
    p->shrinking->needed_at = p->now;
}

bool shrinking_is_under_way(const planner *p) {
    return p->shrinking->shrunk;
}

static size_t fewest_entries(const planner *p) {
    return (size_t)MAX(p->policy.nodes, 1) * p->policy.vnodes;
}

/* Hidden items count in no arc's load, and cannot be evicted. */
static bool others_take_hidden_items(const planner *p, const member *spare) {
    uint64_t hidden = 0;
    EACH_MEMBER (node, &p->nodes)
        hidden += node_is_active(node) ? node_presence(p, node)->beat.hidden_bytes : 0;
    uint64_t room = (usage_total(p).limit - spare->identity.memory_limit) / HIDDEN_SHARE;
    return hidden * 100 <= room * LOW_PERCENT;
}

/* The spawned node that holds the least, if the rest would be at low use without it. */
static member *spare_node(const planner *p) {
    if (active_nodes(p) <= MAX(p->policy.nodes, 1))
        return NULL;
    member *spare = NULL;
    EACH_MEMBER (node, &p->nodes)
        if (node_is_active(node) && node->identity.ticket &&
            (!spare || usage_of(p, node)->weight <= usage_of(p, spare)->weight))
            spare = node;
    if (!spare || !growth_can_replace(p, spare, LOW_PERCENT, ON_ACTIVE_NODES) ||
        !others_take_hidden_items(p, spare) || !traffic_spares_a_node(p))
        return NULL;
    uint64_t items = 0;
    EACH_VNODE (entry, p->draft)
        items += load_of(p, entry)->items;
    uint64_t limit = p->draft->settings.max_items;
    return !limit || items * 3 < limit * (active_nodes(p) - 1) ? spare : NULL;
}

static bool is_small_pair(const planner *p, const vnode *first) {
    uint64_t limit = p->draft->settings.max_items;
    uint64_t items = load_of(p, first)->items + load_of(p, first + 1)->items;
    return (!limit || items * 2 < limit) && !entry_was_warm(p, first, p->shrinking->patience) &&
           !entry_was_warm(p, first + 1, p->shrinking->patience);
}

static void merge_neighbours(planner *p) {
    size_t left = p->draft->vnode_count;
    for (size_t i = 0; i + 1 < p->draft->vnode_count && left > fewest_entries(p); i++) {
        vnode *entry = &p->draft->vnodes[i];
        if (can_merge(entry, entry + 1) && is_small_pair(p, entry)) {
            change_merge(p, entry);
            p->shrinking->undone = true;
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
static bool align(planner *p, vnode *entry, const vnode *model) {
    member_id giver = holder_only_of(entry, model);
    member_id taker = holder_only_of(model, entry);
    if (!giver && !taker)
        change_promote(p, entry, vnode_primary(model));
    else if (giver && taker && usage_of(p, node_of(p, giver))->copies > 1)
        change_add(p, entry, taker, giver, "merging");
    else
        return false;
    return true;
}

/* Drains leave neighbours on different nodes. When there is next to nothing to move, the narrowest
 * pair is brought together, so that a cluster that has shrunk gets its small ring back. */
static bool align_narrowest_pair(planner *p) {
    if (p->draft->vnode_count <= MAX(fewest_entries(p), active_nodes(p)) ||
        usage_total(p).bytes * 100 > usage_total(p).limit * NEARLY_EMPTY_PERCENT)
        return false;
    vnode *best = NULL;
    for (vnode *entry = p->draft->vnodes; entry->span.last != UINT32_MAX; entry++)
        if (is_small_pair(p, entry) && (!best || entry[1].span.last - entry->span.first <
                                                     best[1].span.last - best->span.first))
            best = entry;
    if (!best)
        return false;
    size_t narrow = arc_width(best[1].span) < arc_width(best[0].span);
    return align(p, &best[narrow], &best[!narrow]) || align(p, &best[!narrow], &best[narrow]);
}

/* Load that comes and goes would have the cluster grow and shrink for ever. So once it has undone a
 * shrinking, the next waits for longer than its period. That is forgotten when it stays away. */
static void learn_from_relief(planner *p) {
    struct shrinking *self = p->shrinking;
    millis given = p->policy.shrink_after, period = p->now - self->relieved_at;
    if (self->undone && period > LOAD_MEMORY && period / 6 > given && period / 2 > self->patience) {
        self->patience = given;
        self->undone = false;
    }
    if (traffic_relieved_at(p) == self->relieved_at)
        return;
    if (self->relieved_at && self->undone)
        self->patience = MAX(self->patience, MIN(period * 3 / 2, LONGEST_LEARNT_PATIENCE));
    self->relieved_at = traffic_relieved_at(p);
    self->undone = false;
}

void plan_shrinking(planner *p) {
    learn_from_relief(p);
    millis patience = p->shrinking->patience;
    member *spare = patience ? spare_node(p) : NULL;
    if (!spare || overload_awaits_room(p))
        shrinking_postpone(p);
    if (!patience || p->due)
        return;
    if (spare && p->now - p->shrinking->needed_at >= patience) {
        membership_drain_spare(p, spare);
        p->shrinking->shrunk = p->shrinking->undone = true;
    } else if (p->now - changes_last_split(p) >= patience || p->shrinking->shrunk) {
        merge_neighbours(p);
        p->shrinking->shrunk = p->shrinking->shrunk && (p->due || align_narrowest_pair(p));
    }
}
