/* The balancers that the master keeps running. Each has a slot, which holds on to its ports, so
 * that clients find a replacement where its predecessor was. */
#pragma once

#include "master/provision/spawner.h"

typedef struct {
    balancer_record record;
    bool serving;      /* its process is in the ring, and heard from */
    millis last_heard; /* when that was last so */
    backoff backoff;
} balancer_slot;

typedef struct {
    const spawner *spawner;
    balancer_slot slots[MAX_BALANCERS];
    size_t count;
    bool starting; /* the first balancers start in turn, so that b1 has the first port */
    bool changed;  /* since the last description */
} balancer_pool;

/* Makes the slots of a fresh cluster. False if one of their ports is taken. */
bool balancer_pool_start(balancer_pool *pool, const spawner *spawner, failure *why);
/* Adopt the children first. */
void balancer_pool_resume(balancer_pool *pool, const spawner *spawner, const record *stored);

/* Adds a slot on the first ports that are free. */
bool balancer_pool_add(balancer_pool *pool, failure *why);
/* The process with this ticket, if it is in a slot, will not be replaced. */
void balancer_pool_remove(balancer_pool *pool, uint64_t ticket);

/* Fills the empty slots, and gives up on processes that never joined or have long been silent. */
void balancer_pool_tend(balancer_pool *pool, planner *planner, const ring *ring);
void balancer_pool_exited(balancer_pool *pool, const child *child, int wait_status);

/* Every slot is serving, and no balancer is on its way out. */
bool balancer_pool_settled(const balancer_pool *pool);

void balancer_pool_describe(balancer_pool *pool, record *state);
