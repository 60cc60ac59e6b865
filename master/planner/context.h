/* What every part of the planner sees: the draft of the ring, the policy and the time. */
#pragma once

#include "common/base/alloc.h"
#include "master/planner/cluster_event.h"
#include "master/planner/policy.h"
#include "master/planner/side_tables.h"

/* A drain may fill a node this far. */
#define FULL_PERCENT 95

/* A table of the draft, and the notes on its members. */
typedef struct {
    member_table *table;
    notes_set notes;
} roster;

typedef struct planner {
    cluster_policy policy;
    event_listener *listener;
    void *context;
    millis now, planned_at;
    millis lease;           /* the longest that any primary's may be */
    uint64_t first_version; /* that this master made, which has its settings */

    ring *draft; /* its version is the next to be published */
    ring *published;
    uint64_t gate_version; /* that last changed the gate */
    roster nodes, balancers;
    notes_set entries;

    bool dirty;    /* the draft has changed */
    bool due;      /* the last plan left work under way, or waiting */
    bool starting; /* a fresh cluster that has not yet settled */

    /* Each part's state, which only its own file sees. Its open() makes it with one xcalloc(). */
    struct membership *membership;
    struct reachability *reachability;
    struct timekeeping *timekeeping;
    struct usage *usage;
    struct traffic *traffic;
    struct placement *placement;
    struct changes *changes;
    struct growth *growth;
    struct failover *failover;
    struct repairs *repairs;
    struct rebalance *rebalance;
    struct overload *overload;
    struct hotspots *hotspots;
    struct shrinking *shrinking;
} planner;

#define EACH_VNODE(each, ring)                                                                     \
    for (struct vnode *each = (ring)->vnodes; each != (ring)->vnodes + (ring)->vnode_count; each++)
#define EACH_COPY(each, vnode)                                                                     \
    for (vnode_copy *each = (vnode_copy *)(vnode)->copies;                                         \
         each < (vnode)->copies + (vnode)->copy_count; each++)
#define EACH_MEMBER(each, roster)                                                                  \
    for (struct member *each = (roster)->table->members;                                           \
         each != (roster)->table->members + (roster)->table->count; each++)

static inline member *node_of(const planner *p, member_id id) {
    return member_find(p->nodes.table, id);
}

static inline bool node_is_active(const member *node) {
    return !member_is_down(node) && node->state == MEMBER_ACTIVE;
}

static inline void planner_announce(const planner *p, cluster_event event) {
    p->listener(p->context, &event);
}

static inline void *member_notes(const notes *kept, const roster *roster, const member *member) {
    return notes_at(kept, member - roster->table->members);
}

static inline void *entry_notes(const notes *kept, const planner *p, const vnode *entry) {
    return notes_at(kept, entry - p->draft->vnodes);
}
