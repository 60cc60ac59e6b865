#include "master/planner/reachability.h"

#include "master/planner/membership.h"

typedef struct {
    bool doubted;
    millis agreed_at; /* when its witnesses last agreed with the ring about that */
} doubt;

struct reachability {
    notes on_nodes;
};

void reachability_open(planner *p) {
    p->reachability = xcalloc(1, sizeof *p->reachability);
    notes_add(&p->nodes.notes, &p->reachability->on_nodes, sizeof(doubt));
}

static doubt *doubt_of(const planner *p, const member *node) {
    return member_notes(&p->reachability->on_nodes, &p->nodes, node);
}

bool reachability_doubts(const planner *p, const member *node) {
    return doubt_of(p, node)->doubted;
}

typedef struct {
    unsigned witnesses, complaints;
} tally;

static bool is_watched(const member *node) {
    return !node->dead && node->state != MEMBER_DRAINED;
}

static unsigned count_watched(const planner *p, const member_list *among) {
    unsigned count = 0;
    EACH_MEMBER (node, &p->nodes)
        count += is_watched(node) && (!among || member_list_has(among, node->id));
    return count;
}

static bool is_heard(const planner *p, const presence *known) {
    return p->now - known->heard_at <= 2 * ring_heartbeat_interval(p->draft);
}

/* A witness that has fallen silent may be long out of date. */
static bool complains(const planner *p, const presence *witness, const member *node) {
    return is_heard(p, witness) && member_list_has(&witness->beat.unreachable, node->id);
}

/* With a balancer that reaches none of several nodes, the fault is most likely its own. */
static bool is_cut_off(const planner *p, const presence *balancer) {
    const member_list *missed = &balancer->beat.unreachable;
    return missed->count > 1 && count_watched(p, missed) == count_watched(p, NULL);
}

static tally ask_balancers(const planner *p, const member *node) {
    tally found = {0};
    EACH_MEMBER (balancer, &p->balancers) {
        const presence *known = presence_in(p, &p->balancers, balancer);
        if (balancer->dead || is_cut_off(p, known))
            continue;
        found.witnesses++;
        found.complaints += complains(p, known, node);
    }
    return found;
}

static tally ask_primaries(const planner *p, const member *node) {
    const member *members = p->nodes.table->members;
    bool *streams_to_it = xcalloc(p->nodes.table->count, sizeof(bool));
    EACH_VNODE (entry, p->draft)
        if (vnode_copy_on(entry, node->id))
            streams_to_it[node_of(p, vnode_primary(entry)) - members] = true;
    tally found = {0};
    EACH_MEMBER (other, &p->nodes) {
        if (other == node || member_is_down(other))
            continue;
        bool complaint = complains(p, node_presence(p, other), node);
        found.witnesses += complaint || streams_to_it[other - members];
        found.complaints += complaint;
    }
    free(streams_to_it);
    return found;
}

static bool is_doubted(const planner *p, const member *node) {
    tally balancers = ask_balancers(p, node), primaries = ask_primaries(p, node);
    unsigned complaints = balancers.complaints + primaries.complaints;
    unsigned witnesses = balancers.witnesses + primaries.witnesses;
    if (witnesses == 0)
        return node->unreachable;
    return balancers.complaints * 2 > balancers.witnesses ||
           (complaints >= 2 && complaints * 2 > witnesses);
}

/* Marks each node that anyone complains of, which spares the rest a count. */
static void mark_accused(planner *p, const roster *witnesses) {
    EACH_MEMBER (witness, witnesses) {
        const member_list *missed = &presence_in(p, witnesses, witness)->beat.unreachable;
        for (size_t i = 0; i < missed->count && !witness->dead; i++) {
            const member *accused = node_of(p, missed->ids[i]);
            if (accused)
                doubt_of(p, accused)->doubted = true;
        }
    }
}

void reachability_review(planner *p) {
    EACH_MEMBER (node, &p->nodes)
        doubt_of(p, node)->doubted = node->unreachable;
    mark_accused(p, &p->balancers);
    mark_accused(p, &p->nodes);
    EACH_MEMBER (node, &p->nodes) {
        doubt *known = doubt_of(p, node);
        known->doubted = known->doubted && is_watched(node) && is_doubted(p, node);
        /* One that the master does not hear either is paused or dead, which has its own timeout. */
        if (known->doubted == node->unreachable || !is_heard(p, node_presence(p, node)) ||
            !known->agreed_at)
            known->agreed_at = p->now;
        else if (p->now - known->agreed_at > p->policy.settings.failure_timeout * 3 / 4)
            member_set_unreachable(p, node, known->doubted);
        p->due |= known->doubted != node->unreachable;
    }
}
