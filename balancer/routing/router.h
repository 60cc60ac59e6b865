/* The router: the ring in use, and a link to each of its nodes. Both doors share one, and reach it
 * through their clients' sessions (session.h). One tick serves every timeout. */
#pragma once

#include "balancer/routing/session.h"
#include "common/cluster/heartbeat.h"

#define ROUTER_TICK 50

struct node_link;

/* Other modules read it, and only routing/ changes it. */
typedef struct router {
    loop *loop;
    const char *secret;
    uint64_t token;
    loop_callback *changed;
    void *context;

    ring *ring;             /* NULL before the first */
    ring_settings settings; /* the ring's; until there is one, the master's defaults */
    uint64_t generation;    /* counts rings, whatever their cluster */

    struct node_link *links;
    struct node_link **primaries; /* for each entry of the ring */
    session_queue unroutable;     /* waiting for a ring, or for a better one */

    operation_pool pool;
    uint32_t last_session;
    uint64_t retries;
    size_t unreachable; /* how many live nodes were out of reach at the last tick */
    timer *tick;
    bool resting; /* nothing waits on the tick, so it is slow */
    millis swept;
    unsigned used_lately; /* how many prompt sweeps are left */
} router;

/* `secret` is borrowed for good, and may be NULL. `token` is this process's identity. `changed` is
 * called when router_describe() has news. */
router *router_new(loop *loop, const char *secret, uint64_t token, loop_callback *changed,
                   void *context);
/* After every session is closed. */
void router_free(router *r);

/* Takes a reference of its own. The ring is newer than the one in use, or of another cluster. */
void router_install(router *r, ring *next);

/* Something now waits on the tick. */
void router_wake(router *r);

static inline bool router_ready(const router *r) {
    return r->ring && r->ring->vnode_count > 0;
}

/* Whether every node takes requests that state their room, and frames in pieces. */
static inline bool router_controls_flow(const router *r) {
    return r->ring->protocol >= PROTOCOL_FLOW_CONTROL;
}

/* The link to the primary of an entry of the ring in use. */
static inline struct node_link *router_link(const router *r, const vnode *entry) {
    return r->primaries[entry - r->ring->vnodes];
}

/* Fills in the ring's version, and the nodes that it is wrong about. */
void router_describe(const router *r, heartbeat *beat);
