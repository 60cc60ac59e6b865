#include "master/planner/rebalance.h"

#include "master/planner/changes.h"
#include "master/planner/placement.h"
#include "master/planner/traffic.h"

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

struct rebalance {
    bool in_round;
    size_t split_budget, move_budget, promotion_budget;
    double tolerated_spread; /* what the last round could not mend */
    millis level_at;         /* when the spread was last tolerable */
    double sampled_mean, mean_change;
    millis mean_sampled_at;
};

void rebalance_open(planner *p) {
    p->rebalance = xcalloc(1, sizeof *p->rebalance);
}

bool rebalance_is_due(const planner *p) {
    return p->rebalance->in_round || p->rebalance->level_at < p->planned_at;
}

void rebalance_begin(planner *p) {
    struct rebalance *round = p->rebalance;
    if (!round->in_round)
        round->split_budget = 16 + 4 * active_nodes(p);
    /* Enough for every primary and every copy to move once. */
    round->promotion_budget = p->draft->vnode_count + round->split_budget;
    round->move_budget = round->promotion_budget * p->policy.copies;
    round->in_round = true;
}

static double coarseness(const planner *p) {
    return MIN(MAX(active_nodes(p) / FINELY_SHARED_NODES, 1.0), COARSEST);
}

static double mean_use(const planner *p) {
    return usage_total(p).limit ? (double)usage_total(p).bytes / (double)usage_total(p).limit : 0;
}

/* How far the fullest node is above the mean, as a part of its limit. */
static double spread(const planner *p) {
    double fullest = 0;
    EACH_MEMBER (node, &p->nodes) {
        double use = (double)usage_of(p, node)->bytes / (double)node->identity.memory_limit;
        if (node_is_active(node))
            fullest = MAX(fullest, use);
    }
    return fullest - mean_use(p);
}

static bool may_move(const planner *p, const vnode *entry, const member *giver,
                     const member *taker) {
    return vnode_copy_on(entry, giver->id) && vnode_is_idle(p, entry) &&
           node_may_take(p, entry, taker) &&
           (giver->id != vnode_primary(entry) || traffic_allows_move(p, entry, taker)) &&
           (!node_would_crowd(p, entry, taker, giver->id) || node_would_crowd(p, entry, giver, 0));
}

/* Hashes are uniform, so a part of the width holds that part of the bytes, unless a few keys or
 * tags hold most of them. */
static bool is_smooth(const planner *p, const vnode *entry) {
    const arc_load *load = load_of(p, entry);
    uint64_t lighter = MIN(load->balance.bytes, load->bytes - load->balance.bytes);
    bool mostly_width = (double)load->bytes * 2 < vnode_weight(p, entry);
    return arc_width(entry->span) > 1 &&
           (mostly_width || (load->items >= FEWEST_SMOOTH_ITEMS && lighter * 4 >= load->bytes));
}

static arc_cut cut_for(const planner *p, const vnode *entry, double weight) {
    double part = weight / vnode_weight(p, entry);
    return usage_cut_at(
        p, entry, entry->span.first + (uint32_t)(part * (double)(arc_width(entry->span) - 1)));
}

/* A whole entry if one is about the right size, else the right part of the smallest larger one. */
static bool move_weight(planner *p, const member *giver, const member *taker, double weight) {
    vnode *whole = NULL;
    vnode *larger = NULL;
    EACH_VNODE (entry, p->draft) {
        if (!may_move(p, entry, giver, taker))
            continue;
        double size = vnode_weight(p, entry);
        if (size <= weight * 1.1) {
            if (size > (whole ? vnode_weight(p, whole) : weight / 500))
                whole = entry;
        } else if (is_smooth(p, entry) && (!larger || size < vnode_weight(p, larger))) {
            larger = entry;
        }
    }
    bool split =
        larger && p->rebalance->split_budget > 0 && (!whole || vnode_weight(p, whole) < weight / 3);
    if ((!split && !whole) || p->rebalance->move_budget == 0)
        return false;
    uint64_t bytes = split ? cut_for(p, larger, weight).bytes : load_of(p, whole)->bytes;
    if (node_room(p, taker, TAKER_PERCENT) < bytes)
        return false;
    if (split) {
        p->rebalance->split_budget--;
        whole = change_split(p, larger, cut_for(p, larger, weight));
    }
    p->rebalance->move_budget--;
    change_add(p, whole, taker->id, giver->id, "evening out");
    return true;
}

/* What should go from the one to the other; 0 for nothing. */
static double transfer_between(const planner *p, const standing *giver, const standing *taker) {
    const node_usage *from = usage_of(p, giver->node);
    const node_usage *to = usage_of(p, taker->node);
    double excess = from->weight - giver->share;
    double deficit = taker->share - to->weight;
    double giver_unit = giver->share * coarseness(p);
    double taker_unit = taker->share * coarseness(p);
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

static standing *rank_nodes(const planner *p, size_t *count) {
    double weight = 0;
    double limit = 0;
    EACH_MEMBER (node, &p->nodes) {
        weight += node_is_active(node) ? usage_of(p, node)->weight : 0;
        limit += node_is_active(node) ? (double)node->identity.memory_limit : 0;
    }
    standing *ranked = xcalloc(p->nodes.table->count, sizeof *ranked);
    *count = 0;
    EACH_MEMBER (node, &p->nodes) {
        if (!node_is_active(node) || weight <= 0)
            continue;
        double share = weight * (double)node->identity.memory_limit / limit;
        ranked[(*count)++] = (standing){node, share, usage_of(p, node)->weight / share};
    }
    qsort(ranked, *count, sizeof *ranked, fullest_first);
    return ranked;
}

static void balance_data(planner *p) {
    size_t count;
    standing *ranked = rank_nodes(p, &count);
    unsigned tries = 0;
    for (size_t giver = 0; giver < count && tries < TRIES_PER_PLAN; giver++) {
        unsigned takers = 0;
        for (size_t taker = count - 1; taker > giver && takers < TAKERS_PER_GIVER; taker--) {
            double weight = transfer_between(p, &ranked[giver], &ranked[taker]);
            if (weight == 0)
                continue;
            takers++;
            tries++;
            move_weight(p, ranked[giver].node, ranked[taker].node, weight);
        }
    }
    free(ranked);
}

static bool spans_hosts(const planner *p) {
    EACH_MEMBER (node, &p->nodes)
        if (!member_same_host(node, p->nodes.table->members))
            return true;
    return false;
}

/* Copies that had to share a host part when another host is there. */
static void spread_over_hosts(planner *p) {
    EACH_VNODE (entry, p->draft) {
        for (unsigned i = 1; i < entry->copy_count && vnode_is_idle(p, entry); i++) {
            const member *holder = node_of(p, entry->copies[i].node);
            if (!node_would_crowd(p, entry, holder, 0))
                continue;
            const member *taker =
                choose_taker(p, entry, holder->id, load_of(p, entry)->bytes, OVERLOAD_PERCENT);
            if (taker && !node_would_crowd(p, entry, taker, holder->id))
                change_add(p, entry, taker->id, holder->id, "spreading over hosts");
        }
    }
}

/* Primaries do the work. After a failover one node would be left with all of them. */
static void balance_primaries(planner *p) {
    EACH_VNODE (entry, p->draft) {
        const node_usage *primary = usage_of(p, node_of(p, vnode_primary(entry)));
        for (unsigned i = 1; i < entry->copy_count && vnode_is_idle(p, entry); i++) {
            const member *follower = node_of(p, entry->copies[i].node);
            double gap = primary->primary_weight - usage_of(p, follower)->primary_weight;
            if (node_is_active(follower) && gap > 1.5 * vnode_weight(p, entry) &&
                gap > primary->primary_weight / 3 && p->rebalance->promotion_budget > 0 &&
                traffic_allows_move(p, entry, follower)) {
                p->rebalance->promotion_budget--;
                change_promote(p, entry, follower->id);
            }
        }
    }
}

static bool is_quiet(const planner *p) {
    EACH_VNODE (entry, p->draft)
        if (!vnode_is_idle(p, entry))
            return false;
    return true;
}

static bool anyone_is_shunned(const planner *p) {
    EACH_MEMBER (node, &p->nodes)
        if (node_is_active(node) && node_is_shunned(p, node))
            return true;
    return false;
}

/* Nodes report at different moments, so under a fast load equal nodes look unequal. Drift counts
 * only beyond what the mean itself has lately changed by, and only if it lasts. */
static bool has_drifted(planner *p, double drift) {
    millis interval = ring_heartbeat_interval(p->draft);
    double mean = mean_use(p);
    if (p->now - p->rebalance->mean_sampled_at >= interval) {
        p->rebalance->mean_change = fabs(mean - p->rebalance->sampled_mean);
        p->rebalance->sampled_mean = mean;
        p->rebalance->mean_sampled_at = p->now;
    }
    p->rebalance->tolerated_spread = MIN(p->rebalance->tolerated_spread, drift);
    double tolerance = MAX(DRIFT_OF_LIMIT, DRIFT_OF_MEAN * mean) * coarseness(p);
    if (drift <= p->rebalance->tolerated_spread + tolerance)
        p->rebalance->level_at = p->now;
    return p->now - p->rebalance->level_at > 2 * interval &&
           drift > tolerance + p->rebalance->mean_change;
}

void plan_rebalance(planner *p) {
    double drift = spread(p);
    if (has_drifted(p, drift) && !p->rebalance->in_round)
        rebalance_begin(p);
    if (!p->rebalance->in_round) {
        p->due |= p->rebalance->level_at != p->now;
        return;
    }
    /* Repairs, drains and overloads go first, and change what is even. */
    bool others_at_work = p->due;
    if (!others_at_work && spans_hosts(p))
        spread_over_hosts(p);
    if (!others_at_work)
        balance_data(p);
    if (!p->due && is_quiet(p))
        balance_primaries(p);
    if (p->due || !is_quiet(p) || anyone_is_shunned(p)) {
        p->due = true;
        return;
    }
    p->rebalance->in_round = false;
    p->rebalance->tolerated_spread = drift;
}
