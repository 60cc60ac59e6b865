#include "common/base/budget.h"

/* What is under the floor is not counted, so the floor sinks as clients come. */
#define ALL_FLOORS (16 * MIB)
#define HIGHEST_FLOOR (32 * KIB)
#define LOWEST_FLOOR (2 * KIB)

static void set_floor(budget *b) {
    b->floor = MIN(MAX(ALL_FLOORS / MAX(b->accounts, 1), LOWEST_FLOOR), HIGHEST_FLOOR);
}

static void enqueue(claim_queue *queue, claim *c) {
    budget *b = c->account->budget;
    c->queue = queue;
    c->next = NULL;
    c->previous = queue->last;
    *(queue->last ? &queue->last->next : &queue->first) = c;
    queue->last = c;
    c->ticket = b->waits++;
    b->waiting++;
    if (c->home == SHARE_REPLIES)
        c->account->waiting_reply = c;
}

static void dequeue(claim *c) {
    *(c->previous ? &c->previous->next : &c->queue->first) = c->next;
    *(c->next ? &c->next->previous : &c->queue->last) = c->previous;
    c->queue = NULL;
    c->account->budget->waiting--;
    if (c->home == SHARE_REPLIES)
        c->account->waiting_reply = NULL;
}

static void place(claim *c, share_id where, size_t bytes) {
    account *a = c->account;
    a->budget->shares[c->share].used -= c->bytes;
    a->held[c->share] -= c->bytes;
    c->share = where;
    c->bytes = bytes;
    a->budget->shares[where].used += bytes;
    a->held[where] += bytes;
}

static share_id share_for(const claim *c, size_t bytes) {
    return bytes <= SMALL_CLAIM ? SHARE_SMALL : c->home;
}

static size_t held_in(const claim *c, share_id where) {
    return c->share == where ? c->bytes : 0;
}

/* A body can turn into a reply that nobody made room for, so the two also share one limit. */
static bool is_vacant(const claim *c, size_t bytes) {
    const share *shares = c->account->budget->shares;
    share_id where = share_for(c, bytes);
    size_t used = shares[where].used - held_in(c, where) + bytes;
    if (used > shares[where].limit)
        return false;
    const share *other = &shares[where == SHARE_BODIES ? SHARE_REPLIES : SHARE_BODIES];
    return where != SHARE_BODIES || used + other->used <= shares[where].limit + other->limit;
}

static bool has_waiters(const share *s) {
    return s->growing.first || s->fresh.first;
}

static void grant(claim *c, share_id where) {
    dequeue(c);
    place(c, where, c->promised);
    c->granted(c->context);
}

static bool grant_first(share *s, share_id where) {
    claim *first = s->growing.first ? s->growing.first : s->fresh.first;
    first = first ? first : s->optional.first;
    if (!first || !is_vacant(first, first->promised))
        return false;
    grant(first, where);
    return true;
}

static claim *older(claim *one, claim *other) {
    return !one || (other && other->ticket < one->ticket) ? other : one;
}

/* Those that hold room go first, since they give it back when they finish. */
static claim *next_for_lane(const budget *b) {
    claim *growing = NULL, *fresh = NULL;
    for (share_id where = 0; where < SHARE_COUNT; where++) {
        growing = older(growing, b->shares[where].growing.first);
        fresh = older(fresh, b->shares[where].fresh.first);
    }
    return growing ? growing : fresh;
}

/* A client's replies come before its next request, which could not finish without them. */
static bool grant_oversized_lane(budget *b) {
    claim *next = b->shares[SHARE_OVERSIZED].used == 0 ? next_for_lane(b) : NULL;
    if (next)
        grant(next->account->waiting_reply ? next->account->waiting_reply : next, SHARE_OVERSIZED);
    return next != NULL;
}

/* A claim that is granted may leave another share, and so make room there. */
static void share_room(budget *b) {
    for (bool granted = true; granted && b->waiting > 0;) {
        granted = false;
        for (share_id where = 0; where < SHARE_OVERSIZED; where++)
            granted |= grant_first(&b->shares[where], where);
        granted = granted || grant_oversized_lane(b);
    }
}

void budget_resize(budget *b, size_t total) {
    b->total = total;
    b->shares[SHARE_SMALL].limit = total / 8;
    b->shares[SHARE_BODIES].limit = total / 8 * 5;
    b->shares[SHARE_REPLIES].limit = total / 4;
    set_floor(b);
    share_room(b);
}

void account_open(account *a, budget *b) {
    *a = (account){.budget = b};
    b->accounts++;
    set_floor(b);
}

void account_close(account *a) {
    a->budget->accounts--;
    set_floor(a->budget);
}

size_t account_holdings(const account *a) {
    size_t total = 0;
    for (share_id where = 0; where < SHARE_COUNT; where++)
        total += a->held[where];
    return total;
}

static bool is_wanted(const budget *b, share_id where) {
    const share *s = &b->shares[where];
    if (where == SHARE_OVERSIZED)
        return next_for_lane(b) != NULL;
    bool crowds_bodies = where == SHARE_REPLIES && s->used > s->limit;
    return has_waiters(s) || s->optional.first || s->hopeless.first ||
           (crowds_bodies && has_waiters(&b->shares[SHARE_BODIES]));
}

bool account_is_in_the_way(const account *a) {
    for (share_id where = 0; where < SHARE_COUNT; where++)
        if (a->held[where] > 0 && is_wanted(a->budget, where))
            return true;
    return false;
}

void claim_change(claim *c, size_t bytes) {
    if (!c->queue)
        bytes = MAX(bytes, c->promised);
    share_id where = share_for(c, bytes);
    /* What a request in the lane turns into stays there, until it has shrunk to fit. */
    if (c->share == SHARE_OVERSIZED || (bytes > c->bytes && account_is_oversized(c->account)))
        if (!is_vacant(c, bytes) || (where != SHARE_SMALL && bytes >= c->bytes))
            where = SHARE_OVERSIZED;
    if (bytes <= claim_floor(c))
        place(c, SHARE_SMALL, 0);
    else
        place(c, where, bytes);
    share_room(c->account->budget);
}

bool claim_has_room(const claim *c, size_t bytes) {
    return account_is_oversized(c->account) ||
           (!has_waiters(&c->account->budget->shares[share_for(c, bytes)]) && is_vacant(c, bytes));
}

static claim_queue *queue_for(const claim *c, size_t bytes, claim_urgency urgency) {
    share *shares = c->account->budget->shares;
    share_id where = share_for(c, bytes);
    bool too_large = bytes > shares[where].limit;
    if (urgency == CLAIM_OPTIONAL)
        return too_large ? &shares[where].hopeless : &shares[where].optional;
    if (too_large)
        return &shares[SHARE_OVERSIZED].growing;
    return held_in(c, where) > 0 ? &shares[where].growing : &shares[where].fresh;
}

/* The lane's owner may finish what it has begun, and have the replies. Its next body must queue. */
static bool may_use_lane(const claim *c) {
    return c->share == SHARE_OVERSIZED ||
           (c->home == SHARE_REPLIES && account_is_oversized(c->account));
}

bool claim_ask(claim *c, size_t bytes, claim_urgency urgency) {
    if (c->queue && c->promised == bytes)
        return false;
    claim_withdraw(c);
    if (bytes <= MAX(c->bytes, claim_floor(c)))
        return true;
    if (urgency == CLAIM_NEEDED && may_use_lane(c)) {
        place(c, SHARE_OVERSIZED, bytes);
        share_room(c->account->budget);
        return true;
    }
    claim_queue *queue = queue_for(c, bytes, urgency);
    const share *s = &c->account->budget->shares[share_for(c, bytes)];
    bool is_first = !queue->first && (queue == &s->growing || !has_waiters(s));
    if (is_first && is_vacant(c, bytes)) {
        place(c, share_for(c, bytes), bytes);
    } else {
        c->promised = bytes;
        enqueue(queue, c);
    }
    share_room(c->account->budget);
    if (c->queue)
        return false;
    c->promised = 0;
    return true;
}

void claim_withdraw(claim *c) {
    c->promised = 0;
    if (!c->queue)
        return;
    dequeue(c);
    share_room(c->account->budget);
}

void claim_release(claim *c) {
    claim_withdraw(c);
    claim_set(c, 0);
}
