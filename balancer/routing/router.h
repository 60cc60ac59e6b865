/* The router: the ring in use, and a link to each of its nodes. It does no I/O: frames and the time
 * go in, and frames come out through router_io. Clients reach it through their sessions
 * (session.h). One tick serves every timeout. */
#pragma once

#include "balancer/routing/context.h"
#include "common/cluster/heartbeat.h"

router *router_new(router_io io);
/* After every session is closed. */
void router_free(router *r);

/* Takes a reference of its own. The ring is newer than the one in use, or of another cluster. */
void router_install(router *r, ring *next);

/* A frame has come in on a link's connection. The link's other events are in link.h. */
void router_receive(node_link *link, const frame *received);
void router_tick(router *r);
/* Something now waits on the tick. */
void router_wake(router *r);

static inline bool router_ready(const router *r) {
    return r->ring && r->ring->vnode_count > 0;
}

/* The link to the primary of an entry of the ring in use. */
static inline node_link *router_link(const router *r, const vnode *entry) {
    return r->primaries[entry - r->ring->vnodes];
}

/* Fills in the ring's version, and the nodes that it is wrong about. */
void router_describe(const router *r, heartbeat *beat);

/* The sum over the live nodes, at most a ping old. */
node_figures router_figures(const router *r);
