/* What every part of a child node sees: who it is, its data, its ring and the time. */
#pragma once

#include "childnode/base/io.h"
#include "childnode/commands/dataset.h"

struct node {
    member_identity identity;
    member_id id;
    dataset *data;
    node_io io;
    ring *ring;
    millis now;    /* by the awake clock, as every time here is unless it says otherwise */
    millis steady; /* for leases */
    millis wall;   /* the cluster's clock, for items */
    uint64_t random;

    size_t turn_work; /* that this turn of the loop has done */
    bool news;        /* for the master */
    bool chores_due;  /* expiry, eviction or tidying */
    millis tick_at;

    /* Each part's state, which only its own file sees unless its header says otherwise. */
    struct channels *channels;
    struct replica *replicas; /* by position */
    size_t replica_count;
    struct lease *lease;
    struct read_leases *read_leases;
    struct sources *sources;
    struct sinks *sinks;
    struct memory_policy *memory;
    struct replies *replies;
    struct write_order *write_order;
    struct flow_control *flow;
    struct scheduler *scheduler;
    struct load_sampler *load;
};

/* Between ticks, while something waits on the time. */
#define BUSY_TICK 10

static inline void node_tick_soon(node *node) {
    node->tick_at = MIN(node->tick_at, node->now + BUSY_TICK);
}
