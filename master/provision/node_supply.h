/* Gets the planner the child nodes that it wants: by fork and exec, by the operator's command, or
 * not at all. An order is one such node on its way. */
#pragma once

#include "master/base/idle_cores.h"
#include "master/provision/spawner.h"

typedef struct {
    uint64_t ticket;
    millis deadline;
} node_order;

typedef struct {
    const spawner *spawner;
    unsigned room;      /* how many local nodes the machine's memory holds */
    node_order *orders; /* oldest first */
    unsigned order_count;
    member_id last_seen;
    backoff backoff;
    millis last_busy;
    idle_cores cores;
} node_supply;

/* `stored` is the ring that is being resumed, or NULL. Adopt the children first. */
void node_supply_init(node_supply *supply, const spawner *spawner, const ring *stored);
void node_supply_free(node_supply *supply);

/* For planner_set_supply(). `ring` may be NULL. */
unsigned node_supply_available(const node_supply *supply, const ring *ring);

/* For planner_set_idle_core(). The operator's command is trusted to find one. */
bool node_supply_adds_a_core(node_supply *supply);

/* Closes the orders that `ring` fills or that are overdue, and places new ones up to `wanted`. */
void node_supply_tend(node_supply *supply, const ring *ring, unsigned wanted);

/* A node or a command has exited. */
void node_supply_exited(node_supply *supply, const child *child, int wait_status);
