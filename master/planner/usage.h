/* How the data lies on the nodes. */
#pragma once

#include "master/planner/membership.h"

/* As it will be when the moves under way are done. */
typedef struct {
    uint64_t bytes;
    double weight, primary_weight;
    unsigned copies; /* every copy that it has now */
    unsigned moves;
    bool giving;
} node_usage;

/* Over the nodes that are live and active. */
typedef struct {
    uint64_t bytes, limit;
    unsigned stranded; /* the spawned nodes that would be active, if they could be reached */
} total_usage;

void usage_open(planner *p);
/* Counts it all afresh, from the latest heartbeats. */
void usage_review(planner *p);
/* Adds an entry to the usage of its nodes (+1), or takes it out again (-1). */
void usage_count(planner *p, const vnode *entry, int sign);

const node_usage *usage_of(const planner *p, const member *node);
total_usage usage_total(const planner *p);
/* How many more bytes it can take before it is `percent` full. */
uint64_t node_room(const planner *p, const member *node, unsigned percent);

const arc_load *load_of(const planner *p, const vnode *entry);
/* Whether that was reported under the entry's present version. */
bool load_is_fresh(const planner *p, const vnode *entry);
/* Until its primary reports on it. */
void usage_assume_load(planner *p, const vnode *entry, arc_load load);
/* Hashes are uniform, so a part of the width is taken to hold that part of the data. */
arc_cut usage_cut_at(const planner *p, const vnode *entry, uint32_t position);
/* An event about the entry, with its load. */
void usage_announce(const planner *p, cluster_event_type type, const vnode *entry, member_id node,
                    const char *reason);
/* Its bytes, plus a little for its width, so that an empty cluster can be evened out too. */
double vnode_weight(const planner *p, const vnode *entry);
/* Nothing is happening to it, and its copies are alive and have all reported on it. */
bool vnode_is_idle(const planner *p, const vnode *entry);
bool vnode_is_busy(const vnode *entry);

/* Its primary, once the move under way is done. */
static inline member_id vnode_next_primary(const vnode *entry) {
    return entry->taker && entry->giver == vnode_primary(entry) ? entry->taker
                                                                : vnode_primary(entry);
}
