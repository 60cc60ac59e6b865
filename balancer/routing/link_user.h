/* What a link knows of a session: how to let it send, and how to give an operation back. */
#pragma once

#include "balancer/routing/context.h"

typedef struct sender sender;

typedef struct {
    /* Sends whatever may go now. */
    void (*send)(sender *s);

    /* Each of these takes back an operation that was in flight. */
    void (*answer)(operation *op, slice values, blob *source);
    /* Its reply needs this much room. With 0, it only follows one that does. */
    void (*find_room)(operation *op, uint32_t size);
    void (*retry)(operation *op);
    void (*fail)(operation *op, operation_fate fate);

    /* Gives up a write in doubt that has waited too long to be sent again. */
    void (*time_out)(operation *op);
} sender_handlers;

struct sender {
    const sender_handlers *handlers;
    operation *unsent; /* none before this one is queued */
    millis moved_at;   /* when its oldest operation last got nearer an answer */

    sender_queue *waiting_in; /* NULL unless `unsent` is waiting for a ring or a link */
    TAILQ_ENTRY(sender) waiting;
};

/* Whether its last attempt has had all its time. */
static inline bool operation_has_expired(const router *r, const operation *op) {
    millis moved_at = op->sender ? op->sender->moved_at : 0;
    return router_now(r) >= MAX(op->expires, moved_at + r->settings.request_timeout);
}

/* With NULL, it waits nowhere. */
static inline void sender_wait_in(sender *s, sender_queue *queue) {
    if (s->waiting_in == queue)
        return;
    if (s->waiting_in)
        TAILQ_REMOVE(s->waiting_in, s, waiting);
    if (queue)
        TAILQ_INSERT_TAIL(queue, s, waiting);
    s->waiting_in = queue;
}

/* Lets each try again, in order. One that must wait on keeps its place, or goes to the back;
 * neither is visited twice. */
static inline void sender_wake_all(sender_queue *queue) {
    sender *last = TAILQ_LAST(queue, sender_queue);
    for (sender *s = TAILQ_FIRST(queue), *next; s; s = next) {
        next = s == last ? NULL : TAILQ_NEXT(s, waiting);
        s->handlers->send(s);
    }
}
