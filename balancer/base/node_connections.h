/* The router's I/O: its links as wires, and its clock and timer from the loop. */
#pragma once

#include "balancer/routing/router.h"
#include "common/net/loop.h"

/* Fill in the first five fields. It must not move while it is open. */
typedef struct {
    loop *loop;
    const char *secret;     /* may be NULL */
    uint64_t token;         /* this process's identity */
    loop_callback *changed; /* router_describe() has news */
    void *context;

    router *router;
    timer *tick;
} node_connections;

/* Returns the router, which lasts until node_connections_close(). */
router *node_connections_open(node_connections *self);
void node_connections_close(node_connections *self);
