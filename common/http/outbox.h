/* Puts one connection's answers in the order of its requests. The answer whose turn it is goes
 * straight to the connection; an early one is held until those before it have been given. */
#pragma once

#include "common/net/connection.h"

#define OUTBOX_WINDOW 128

/* All zeros is empty. */
typedef struct {
    uint32_t issued, sent; /* counts of requests, and of answers passed on; they may wrap */
    uint32_t held_count;
    buffer held;  /* the early answers, as they came */
    buffer spans; /* where each lies in `held`, by its sequence number modulo the window */
} outbox;

/* Requests whose answers have not been passed on. The caller keeps it within the window. */
static inline uint32_t outbox_open(const outbox *box) {
    return box->issued - box->sent;
}

/* Whether that request has been issued and not answered. */
bool outbox_awaits(const outbox *box, uint32_t sequence);

/* Append an awaited answer between these two. */
buffer *outbox_begin(outbox *box, uint32_t sequence, loop *l, connection *c);
/* Between the two, for a body: it may spare a copy. */
void outbox_append(outbox *box, uint32_t sequence, connection *c, slice bytes, blob *source);
void outbox_end(outbox *box, uint32_t sequence, loop *l, connection *c);

void outbox_free(outbox *box, loop *l);
