/* What the router, its links and the sessions all see. Other folders may read it. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/base/task.h"
#include "common/protocol/figures.h"

#include <sys/queue.h>

#define ROUTER_TICK 50

typedef struct node_link node_link;
typedef TAILQ_HEAD(sender_queue, sender) sender_queue;

/* What routing needs of its surroundings. None of these may call back into it. */
typedef struct {
    /* Starts to connect, and returns the connection's handle, which takes output at once. The
     * functions that take a handle are those of a wire (common/peers/wire.h). */
    void *(*dial)(void *context, node_link *link, const member *node);
    void (*close)(void *handle);
    bool (*is_established)(void *handle);
    void (*set_patience)(void *handle, millis patience);
    buffer *(*output)(void *handle);
    void (*send)(void *handle, rope *bytes, bool in_pieces);
    size_t (*unsent_pieces)(void *handle);
    void (*withdraw_pieces)(void *handle);

    millis (*now)(void *context);     /* the awake clock */
    int64_t (*micros)(void *context); /* the steady clock, for leases and measuring */
    /* Call router_tick() after this long, in place of any earlier such call. */
    void (*tick_after)(void *context, millis delay);
    /* router_describe() has news. */
    void (*changed)(void *context);
    /* Optional. A burst is over, so freed memory is worth giving back to the system. */
    void (*trim_memory)(void *context);
    task_queue *tasks;
    void *context;
    /* The limits on its queues count in this. A simulation makes it less than MIB, to fill them. */
    size_t queue_unit;
    bool leases_all; /* for a simulation, whose keys would not get hot */
} router_io;

typedef struct router {
    router_io io;
    ring *ring;             /* NULL before the first */
    ring_settings settings; /* the ring's; until there is one, the master's defaults */
    uint64_t generation;    /* counts rings, whatever their cluster */

    operation_pool pool;
    open_writes writes;
    uint64_t lowest_open; /* a watermark for the whole ring, as of the last tick */
    task report;          /* sends the watermarks that are due */
    buffer spared;        /* of the last that was made */
    uint32_t last_session;
    uint64_t retries;
    key_totals
        totals; /* of every node that it has heard from, so that none falls when one leaves */
    size_t unreachable; /* how many live nodes were out of reach at the last tick */
    struct {
        struct leased_answers *answers;
        buffer found;         /* by the last read_lease_find() */
        uint64_t connections; /* this and the next two count from the start */
        uint64_t reads, revocations;
    } leases;

    /* router.c's own: */
    node_link *links;
    node_link **by_member;   /* for each node of the ring */
    node_link **primaries;   /* for each entry of the ring */
    sender_queue unroutable; /* waiting for a ring, or for a better one */
    bool resting;            /* nothing waits on the tick, so it is slow */
    millis swept, reported;
    unsigned used_lately; /* how many prompt sweeps are left */
} router;

static inline millis router_now(const router *r) {
    return r->io.now(r->io.context);
}

static inline int64_t router_micros(const router *r) {
    return r->io.micros(r->io.context);
}

/* Whether every node takes requests that state their room, and frames in pieces. */
static inline bool router_controls_flow(const router *r) {
    return r->ring && r->ring->protocol >= PROTOCOL_FLOW_CONTROL;
}

/* Whether every node keeps reply records, so that a write in doubt can be sent again. */
static inline bool router_repeats_writes(const router *r) {
    return r->ring && r->ring->protocol >= PROTOCOL_EXACTLY_ONCE;
}
