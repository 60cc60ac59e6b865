/* Fill leases: of all who miss a key at once, one computes its value, and the others wait for that.
 *
 *     READ --a miss, or a value near its end--> WAITING --> READ again --> the answer
 *
 * The read is the client's own, on its own session, so a hit costs what any hit does. Those who
 * wait for one key form a group, which claims the token for the first of them, and otherwise asks
 * the key's primary every few milliseconds whether the wait is over. So a node keeps nothing for a
 * waiter, and a move or a failover needs no thought. */
#pragma once

#include "balancer/routing/session.h"

typedef struct fills fills;
typedef struct fill_group fill_group;

typedef enum {
    FILL_READ_DUE, /* its owner is to call fill_read_submit() */
    FILL_READING,
    FILL_WAITING,
    FILL_TIMED_OUT,
    FILL_REFUSED, /* its node has no room for a token */
} fill_phase;

/* One request. Its owner sets these fields, and makes the rest zero. */
typedef struct fill_read {
    buffer command;  /* a FETCH or a FETCH_OBJECT */
    millis duration; /* of a token */
    millis early;    /* 0 for none */
    millis deadline; /* by router_now() */
    /* The phase has changed by itself. It may do anything. */
    void (*resume)(void *context);
    /* Whether its client may have gone. When its turn comes, it gets a miss with no token. */
    bool (*is_doubtful)(void *context);
    void *context;

    fill_phase phase;
    uint64_t token; /* for the answer; else 0 */

    /* fills.c's own: */
    bool has_value; /* so it waits only for the token's claim */
    bool has_tried_early, takes_miss;
    fill_group *group;
    TAILQ_ENTRY(fill_read) siblings;
} fill_read;

typedef struct {
    router *router;
    budget *budget;
    uint64_t seed; /* of the tokens */
    /* Call fills_tick() after this long. */
    void (*tick_after)(void *context, millis delay);
    void *context;
} fills_owner;

fills *fills_new(fills_owner owner);
/* After every read is closed. */
void fills_free(fills *all);
void fills_tick(fills *all);

/* Submits an operation that its owner has prepared, and given a note. */
void fill_read_submit(fill_read *read, session *s, operation *op);
/* Takes that one's result. True if it is the answer. It does not call `resume`. */
bool fill_read_take(fills *all, fill_read *read, operation_fate fate, slice values);
void fill_read_close(fill_read *read);

typedef struct {
    uint64_t waiting;
    uint64_t granted; /* since the start */
} fill_counts;

fill_counts fills_count(const fills *all);
