/* What dumping and loading share. For as long as either lasts the master is a client of the nodes,
 * with a balancer's routing. So moves, failovers, back-pressure and growth need no thought here. */
#pragma once

#include "balancer/base/node_connections.h"
#include "balancer/routing/session.h"
#include "master/planner/planner.h"

typedef struct {
    loop *loop;
    const planner *planner; /* for its rings; it must outlast the transfer */
    const char *secret;
    /* The state has changed, or there is output, or room for input. It may free the transfer. */
    loop_callback *changed;
    void *context;
} transfer_owner;

typedef enum {
    TRANSFER_RUNNING,
    TRANSFER_DONE,
    TRANSFER_BAD_INPUT,
    TRANSFER_REFUSED,     /* by a node, for want of room */
    TRANSFER_UNAVAILABLE, /* no node has answered for long */
} transfer_state;

typedef struct {
    /* Its owner reads these: */
    transfer_state state;
    failure why;
    uint64_t bytes;
    millis began;

    transfer_owner owner;
    task tell_owner;
    node_connections connections;
    timer *ring_timer;
    budget budget;
    account account;
    session session;
    millis failing_since;
} transfer;

/* It must not move. `handlers` get `context`. The published ring must have entries. */
void transfer_open(transfer *t, transfer_owner owner, const session_handlers *handlers,
                   void *context);
void transfer_close(transfer *t);

static inline const ring *transfer_ring(const transfer *t) {
    return t->connections.router->ring;
}

void transfer_tell_owner(transfer *t);
/* The first end is the one that counts. */
void transfer_end(transfer *t, transfer_state state);

/* For a delivery. False if it brought no result: then send it again, unless the transfer has ended.
 */
bool transfer_check(transfer *t, const operation *op, slice values);
