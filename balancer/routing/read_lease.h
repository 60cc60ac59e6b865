/* The balancer's end of the read leases on one link (common/protocol/read_lease.h). */
#pragma once

#include "balancer/routing/context.h"

/* Times are by the steady clock, in microseconds. */
typedef struct {
    uint64_t connection; /* a number that no other connection of this router has had */
    int64_t asked, until, ask_at;
    millis cluster_time; /* the node's, at some moment after `asked` */

    /* What the node has yet to be told: */
    uint64_t hits, misses;
    buffer samples;
} read_lease;

/* For each new connection. */
void read_lease_reset(router *r, read_lease *lease);
void read_lease_free(read_lease *lease);

/* Once it has said no to an operation, it always does. */
bool read_lease_may_answer(router *r, operation *op);

static inline bool read_lease_is_due(const router *r, const read_lease *lease) {
    return router_micros(r) >= lease->ask_at;
}

void read_lease_ask(const router *r, read_lease *lease, buffer *out);
/* Tells the node of the reads that were answered here, if there were any. */
void read_lease_report(read_lease *lease, buffer *out);
/* Takes a FRAME_LEASE. */
void read_lease_renew(read_lease *lease, slice payload);
/* Takes a FRAME_REVOKE, and acknowledges it. */
void read_lease_revoke(router *r, slice payload, buffer *out);
/* Takes the payload of an OUTCOME_LEASED, and returns its values. */
slice read_lease_keep(router *r, const read_lease *lease, operation *op, slice leased);

/* The size of the operation's reply, if each of its commands has an answer that is good now; else
 * 0. `owner` is the entry of its position, and `lease` that of the link to its primary. The first
 * time, it also counts the reads, and sets REQUEST_WANTS_LEASE if all are hot. */
size_t read_lease_find(router *r, const read_lease *lease, const vnode *owner, operation *op);
/* Puts what that has just found into `op->values`. */
void read_lease_answer(router *r, read_lease *lease, operation *op);
