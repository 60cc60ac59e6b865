/* Nodes that send heartbeats, but that those who need them cannot reach.
 *
 * The witnesses are the balancers, and the primaries that stream to a node or have tried to. A node
 * is doubted while most balancers complain of it, or most of all its witnesses and at least two.
 * The ring follows once that has lasted for longer than a short pause could explain. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

typedef struct {
    unsigned witnesses, complaints;
} tally;

static bool is_watched(const member *node) {
    return !node->dead && node->state != MEMBER_DRAINED;
}

static unsigned count_watched(const cluster *c, const member_list *among) {
    unsigned count = 0;
    EACH_MEMBER (node, &c->nodes)
        count += is_watched(node) && (!among || member_list_has(among, node->id));
    return count;
}

static bool is_heard(const cluster *c, const profile *known) {
    return c->now - known->heard_at <= 2 * ring_heartbeat_interval(c->draft);
}

/* A witness that has fallen silent may be long out of date. */
static bool complains(const cluster *c, const profile *witness, const member *node) {
    return is_heard(c, witness) && member_list_has(&witness->beat.unreachable, node->id);
}

/* With a balancer that reaches none of several nodes, the fault is most likely its own. */
static bool is_cut_off(const cluster *c, const profile *balancer) {
    const member_list *missed = &balancer->beat.unreachable;
    return missed->count > 1 && count_watched(c, missed) == count_watched(c, NULL);
}

static tally ask_balancers(const cluster *c, const member *node) {
    tally found = {0};
    EACH_MEMBER (balancer, &c->balancers) {
        const profile *known = profile_in(&c->balancers, balancer);
        if (balancer->dead || is_cut_off(c, known))
            continue;
        found.witnesses++;
        found.complaints += complains(c, known, node);
    }
    return found;
}

static tally ask_primaries(const cluster *c, const member *node) {
    const member *members = c->nodes.table->members;
    bool *streams_to_it = xcalloc(c->nodes.table->count, sizeof(bool));
    EACH_VNODE (entry, c->draft)
        if (vnode_copy_on(entry, node->id))
            streams_to_it[node_of(c, vnode_primary(entry)) - members] = true;
    tally found = {0};
    EACH_MEMBER (other, &c->nodes) {
        if (other == node || member_is_down(other))
            continue;
        bool complaint = complains(c, profile_of(c, other), node);
        found.witnesses += complaint || streams_to_it[other - members];
        found.complaints += complaint;
    }
    free(streams_to_it);
    return found;
}

static bool is_doubted(const cluster *c, const member *node) {
    tally balancers = ask_balancers(c, node), primaries = ask_primaries(c, node);
    unsigned complaints = balancers.complaints + primaries.complaints;
    unsigned witnesses = balancers.witnesses + primaries.witnesses;
    if (witnesses == 0)
        return node->unreachable;
    return balancers.complaints * 2 > balancers.witnesses ||
           (complaints >= 2 && complaints * 2 > witnesses);
}

/* Marks each node that anyone complains of, which spares the rest a count. */
static void mark_accused(cluster *c, const roster *witnesses) {
    EACH_MEMBER (witness, witnesses) {
        const member_list *missed = &profile_in(witnesses, witness)->beat.unreachable;
        for (size_t i = 0; i < missed->count && !witness->dead; i++) {
            const member *accused = node_of(c, missed->ids[i]);
            if (accused)
                profile_of(c, accused)->doubted = true;
        }
    }
}

void reachability_review(cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        profile_of(c, node)->doubted = node->unreachable;
    mark_accused(c, &c->balancers);
    mark_accused(c, &c->nodes);
    EACH_MEMBER (node, &c->nodes) {
        profile *known = profile_of(c, node);
        known->doubted = known->doubted && is_watched(node) && is_doubted(c, node);
        /* One that the master does not hear either is paused or dead, which has its own timeout. */
        if (known->doubted == node->unreachable || !is_heard(c, known))
            known->agreed_at = c->now;
        else if (c->now - known->agreed_at > c->policy.settings.failure_timeout * 3 / 4)
            member_set_unreachable(c, node, known->doubted);
        c->due |= known->doubted != node->unreachable;
    }
}
