/* Evening out: each node's share of the data follows its share of the memory.
 *
 * It works in rounds. A round begins when a node joins, or when use has drifted far apart, and ends
 * when every node is near its share or nothing more can be done. A budget of splits bounds it. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

#include <math.h>

/* As parts of a node's share: */
#define TOLERATED_EXCESS 0.05
#define TOLERATED_DEFICIT 0.10
#define SMALLEST_GIFT 0.08 /* so that a large cluster is not cut to crumbs for one new node */
#define SMALLEST_TAKE 0.04

/* Those hold up to this many nodes, and then widen, to at most three times as much. A finer share
 * costs ring entries, and a large cluster's ring goes to every balancer at every change. */
#define FINELY_SHARED_NODES 10.0
#define COARSEST 3.0

#define DRIFT_OF_LIMIT 0.05
#define DRIFT_OF_MEAN 0.10
#define FEWEST_SMOOTH_ITEMS 8
#define TAKER_PERCENT 90
#define MOVES_PER_NODE 4
#define TRIES_PER_PLAN 64
#define TAKERS_PER_GIVER 8

typedef struct {
    const member *node;
    double share;
    double fullness; /* its weight over its share, when the plan began */
} standing;

void evening_begin(cluster *c) {
    if (!c->evening)
        c->split_budget = 16 + 4 * c->active;
    c->evening = true;
}

static double coarseness(const cluster *c) {
    return MIN(MAX(c->active / FINELY_SHARED_NODES, 1.0), COARSEST);
}

static double mean_use(const cluster *c) {
    return c->total_limit ? (double)c->total_bytes / (double)c->total_limit : 0;
}

/* How far the fullest node is above the mean, as a part of its limit. */
static double spread(const cluster *c) {
    double fullest = 0;
    EACH_MEMBER (node, &c->nodes) {
        double use = (double)profile_of(c, node)->bytes / (double)node->identity.memory_limit;
        if (node_is_active(node))
            fullest = MAX(fullest, use);
    }
    return fullest - mean_use(c);
}

static bool may_move(const cluster *c, const vnode *entry, const member *giver,
                     const member *taker) {
    return vnode_copy_on(entry, giver->id) && vnode_is_idle(c, entry) &&
           node_may_take(c, entry, taker) &&
           (!node_would_crowd(c, entry, taker, giver->id) || node_would_crowd(c, entry, giver, 0));
}

/* Hashes are uniform, so a part of the width holds that part of the bytes, unless a few keys or
 * tags hold most of them. */
static bool is_smooth(const cluster *c, const vnode *entry) {
    const arc_load *load = &notes_of(c, entry)->load;
    uint64_t lighter = MIN(load->balance.bytes, load->bytes - load->balance.bytes);
    bool mostly_width = (double)load->bytes * 2 < vnode_weight(c, entry);
    return arc_width(entry->span) > 1 &&
           (mostly_width || (load->items >= FEWEST_SMOOTH_ITEMS && lighter * 4 >= load->bytes));
}

static arc_cut cut_for(const cluster *c, const vnode *entry, double weight) {
    const arc_load *load = &notes_of(c, entry)->load;
    double part = weight / vnode_weight(c, entry);
    return (arc_cut){
        .position = entry->span.first + (uint32_t)(part * (double)(arc_width(entry->span) - 1)),
        .items = (uint64_t)(part * (double)load->items),
        .bytes = (uint64_t)(part * (double)load->bytes),
    };
}

/* A whole entry if one is about the right size, else the right part of the smallest larger one. */
static bool move_weight(cluster *c, const member *giver, const member *taker, double weight) {
    vnode *whole = NULL;
    vnode *larger = NULL;
    EACH_VNODE (entry, c->draft) {
        if (!may_move(c, entry, giver, taker))
            continue;
        double size = vnode_weight(c, entry);
        if (size <= weight * 1.1) {
            if (size > (whole ? vnode_weight(c, whole) : weight / 500))
                whole = entry;
        } else if (is_smooth(c, entry) && (!larger || size < vnode_weight(c, larger))) {
            larger = entry;
        }
    }
    bool split = larger && c->split_budget > 0 && (!whole || vnode_weight(c, whole) < weight / 3);
    if (!split && !whole)
        return false;
    uint64_t bytes = split ? cut_for(c, larger, weight).bytes : notes_of(c, whole)->load.bytes;
    if (node_room(c, taker, TAKER_PERCENT) < bytes)
        return false;
    if (split) {
        c->split_budget--;
        whole = change_split(c, larger, cut_for(c, larger, weight));
    }
    change_add(c, whole, taker->id, giver->id, "evening out");
    return true;
}

/* What should go from the one to the other; 0 for nothing. */
static double transfer_between(const cluster *c, const standing *giver, const standing *taker) {
    const profile *from = profile_of(c, giver->node);
    const profile *to = profile_of(c, taker->node);
    double excess = from->weight - giver->share;
    double deficit = taker->share - to->weight;
    double giver_unit = giver->share * coarseness(c);
    double taker_unit = taker->share * coarseness(c);
    if (excess <= 0 || deficit <= 0 || from->moves >= MOVES_PER_NODE ||
        to->moves >= MOVES_PER_NODE ||
        (excess <= TOLERATED_EXCESS * giver_unit && deficit <= TOLERATED_DEFICIT * taker_unit))
        return 0;
    double gift = MAX(excess, SMALLEST_GIFT * giver_unit);
    double take = MAX(deficit, SMALLEST_TAKE * taker_unit);
    return MIN(gift, take);
}

static int fullest_first(const void *a, const void *b) {
    const standing *x = a;
    const standing *y = b;
    if (x->fullness != y->fullness)
        return x->fullness < y->fullness ? 1 : -1;
    return x->node < y->node ? -1 : 1;
}

static standing *rank_nodes(const cluster *c, size_t *count) {
    double weight = 0;
    double limit = 0;
    EACH_MEMBER (node, &c->nodes) {
        weight += node_is_active(node) ? profile_of(c, node)->weight : 0;
        limit += node_is_active(node) ? (double)node->identity.memory_limit : 0;
    }
    standing *ranked = xcalloc(c->nodes.table->count, sizeof *ranked);
    *count = 0;
    EACH_MEMBER (node, &c->nodes) {
        if (!node_is_active(node) || weight <= 0)
            continue;
        double share = weight * (double)node->identity.memory_limit / limit;
        ranked[(*count)++] = (standing){node, share, profile_of(c, node)->weight / share};
    }
    qsort(ranked, *count, sizeof *ranked, fullest_first);
    return ranked;
}

static void even_out_data(cluster *c) {
    size_t count;
    standing *ranked = rank_nodes(c, &count);
    unsigned tries = 0;
    for (size_t giver = 0; giver < count && tries < TRIES_PER_PLAN; giver++) {
        unsigned takers = 0;
        for (size_t taker = count - 1; taker > giver && takers < TAKERS_PER_GIVER; taker--) {
            double weight = transfer_between(c, &ranked[giver], &ranked[taker]);
            if (weight == 0)
                continue;
            takers++;
            tries++;
            move_weight(c, ranked[giver].node, ranked[taker].node, weight);
        }
    }
    free(ranked);
}

static bool spans_hosts(const cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        if (!member_same_host(node, c->nodes.table->members))
            return true;
    return false;
}

/* Copies that had to share a host part when another host is there. */
static void spread_over_hosts(cluster *c) {
    EACH_VNODE (entry, c->draft) {
        for (unsigned i = 1; i < entry->copy_count && vnode_is_idle(c, entry); i++) {
            const member *holder = node_of(c, entry->copies[i].node);
            if (!node_would_crowd(c, entry, holder, 0))
                continue;
            const member *taker = choose_taker(c, entry, holder->id, notes_of(c, entry)->load.bytes,
                                               OVERLOAD_PERCENT);
            if (taker && !node_would_crowd(c, entry, taker, holder->id))
                change_add(c, entry, taker->id, holder->id, "spreading over hosts");
        }
    }
}

/* Primaries do the work. After a failover one node would be left with all of them. */
static void even_out_primaries(cluster *c) {
    EACH_VNODE (entry, c->draft) {
        const profile *primary = profile_of(c, node_of(c, vnode_primary(entry)));
        for (unsigned i = 1; i < entry->copy_count && vnode_is_idle(c, entry); i++) {
            const member *follower = node_of(c, entry->copies[i].node);
            double gap = primary->primary_weight - profile_of(c, follower)->primary_weight;
            if (node_is_active(follower) && gap > 1.5 * vnode_weight(c, entry) &&
                gap > primary->primary_weight / 3)
                change_promote(c, entry, follower->id);
        }
    }
}

static bool is_quiet(const cluster *c) {
    EACH_VNODE (entry, c->draft)
        if (!vnode_is_idle(c, entry))
            return false;
    return true;
}

static bool anyone_is_shunned(const cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        if (node_is_active(node) && c->now < profile_of(c, node)->shunned_until)
            return true;
    return false;
}

/* Nodes report at different moments, so under a fast load equal nodes look unequal. Drift counts
 * only beyond what the mean itself has lately changed by, and only if it lasts. */
static bool has_drifted(cluster *c, double drift) {
    millis interval = ring_heartbeat_interval(c->draft);
    double mean = mean_use(c);
    if (c->now - c->mean_sampled_at >= interval) {
        c->mean_change = fabs(mean - c->sampled_mean);
        c->sampled_mean = mean;
        c->mean_sampled_at = c->now;
    }
    c->tolerated_spread = MIN(c->tolerated_spread, drift);
    double tolerance = MAX(DRIFT_OF_LIMIT, DRIFT_OF_MEAN * mean) * coarseness(c);
    if (drift <= c->tolerated_spread + tolerance)
        c->level_at = c->now;
    return c->now - c->level_at > 2 * interval && drift > tolerance + c->mean_change;
}

void plan_evening(cluster *c) {
    double drift = spread(c);
    if (has_drifted(c, drift))
        evening_begin(c);
    if (!c->evening) {
        c->due |= c->level_at != c->now;
        return;
    }
    /* Repairs, drains and overloads go first, and change what is even. */
    bool others_at_work = c->due;
    if (!others_at_work && spans_hosts(c))
        spread_over_hosts(c);
    if (!others_at_work)
        even_out_data(c);
    if (!c->due && is_quiet(c))
        even_out_primaries(c);
    if (c->due || !is_quiet(c) || anyone_is_shunned(c)) {
        c->due = true;
        return;
    }
    c->evening = false;
    c->tolerated_spread = drift;
}
