/* One memory budget for all of a process's clients. It does no I/O.
 *
 * Each client has an account, and on it a claim for each thing that it holds: its input, its
 * requests, its replies. A claim's size decides which share it counts against:
 *
 *     up to the floor    none, so a client of small keys never waits
 *     up to 128 KiB      the small share, an eighth
 *     more               the bodies' share, five eighths, or the replies', a quarter
 *
 * Claims wait for room oldest first, and get it whole; those that must grow go ahead. A client can
 * hold room in one share while it waits in another, so the shares alone could deadlock. Beside them
 * is the oversized lane, which has no limit, and goes to one waiting account at a time. Its owner
 * finishes its request and gets the replies without waiting again, and so everyone moves on. */
#pragma once

#include "common/base/util.h"

#define SMALL_CLAIM (128 * KIB)

typedef enum {
    SHARE_SMALL,
    SHARE_BODIES,
    SHARE_REPLIES,
    SHARE_OVERSIZED,
    SHARE_COUNT,
} share_id;

typedef struct claim claim;

typedef struct {
    claim *first, *last;
} claim_queue;

typedef struct {
    size_t limit, used;
    claim_queue growing, fresh, optional;
    claim_queue hopeless; /* they can never fit, and wait only to be noticed */
} share;

/* Owners read it, and only budget.c changes it. */
typedef struct {
    share shares[SHARE_COUNT];
    size_t total, floor;
    size_t accounts, waiting;
    size_t of_unknown_size; /* the bytes so far of requests that have not told their size */
    uint64_t waits, closed; /* since the start */
} budget;

typedef struct {
    budget *budget;
    size_t held[SHARE_COUNT];
    claim *waiting_reply; /* its claim on the replies' share, while that is in a queue */
} account;

struct claim {
    account *account;
    share_id home, share; /* where it counts when it is large, and now */
    size_t bytes;
    size_t promised; /* it waits for this much, or has been given it and has yet to notice */
    claim_queue *queue;
    claim *next, *previous;
    uint64_t ticket;
    void (*granted)(void *context); /* must not touch the budget */
    void *context;
};

/* On a budget that is all zeros, or in use. */
void budget_resize(budget *b, size_t total);

/* `*counted` is what this request said last time, and starts at 0. */
static inline void budget_count_unknown(budget *b, size_t *counted, size_t size) {
    b->of_unknown_size += size - *counted;
    *counted = size;
}

void account_open(account *a, budget *b);
/* After its claims are released. */
void account_close(account *a);
size_t account_holdings(const account *a);
/* Whether anyone waits for room that it holds. */
bool account_is_in_the_way(const account *a);

static inline bool account_is_oversized(const account *a) {
    return a->held[SHARE_OVERSIZED] > 0;
}

static inline size_t claim_floor(const claim *c) {
    return c->account->budget->floor;
}

void claim_change(claim *c, size_t bytes);
bool claim_has_room(const claim *c, size_t bytes);

/* Records what is held, whether or not there is room for it. */
static inline void claim_set(claim *c, size_t bytes) {
    if (c->bytes > 0 || bytes > claim_floor(c))
        claim_change(c, bytes);
}

/* Whether it could be that large now, without passing anyone who waits. */
static inline bool claim_fits(const claim *c, size_t bytes) {
    return bytes <= claim_floor(c) || claim_has_room(c, bytes);
}

typedef enum {
    CLAIM_NEEDED,
    CLAIM_OPTIONAL, /* it goes last, and never takes the oversized lane */
} claim_urgency;

/* Makes it that large. If not, it waits: ask again after `granted`. */
bool claim_ask(claim *c, size_t bytes, claim_urgency urgency);
/* Stops waiting, and gives up any promise at the next claim_set(). */
void claim_withdraw(claim *c);
void claim_release(claim *c);
