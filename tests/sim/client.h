/* A client of a balancer, on a real session. It pipelines single commands and transactions, reads
 * their replies as RESP, and is now and then slow to read. Some of its writes have an idempotency
 * key, and it sends the last of those again long after its reply. Others are watched. */
#pragma once

#include "balancer/resp/batch.h"
#include "tests/sim/history.h"

typedef struct {
    world *world;
    router *router;
    unsigned number;
    account account;
    session session;
    batch_queue batches;
    request_counts counts;

    buffer open;    /* the key_access of each that has begun and has not ended */
    rope output;    /* that the balancer has written */
    buffer input;   /* that it has read */
    unsigned burst; /* how many more requests it sends before it thinks */
    millis sends_at, reads_at;

    key_access watched; /* while its `is_watched` is set, nothing else is sent */
    buffer marks;
    operation_fate watch_fate;
    millis commits_at;

    uint64_t names;     /* how many idempotency keys it has used */
    unsigned named_key; /* of the last such write that was answered, */
    buffer named_write, named_reply;
} client;

void client_open(client *c, world *w, router *r, budget *room, unsigned number);
void client_close(client *c);
void client_step(client *c);
bool client_is_idle(const client *c);
