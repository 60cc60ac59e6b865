/* Running one request: it is sent back, told to wait, or run. */
#pragma once

#include "childnode/base/channel.h"

typedef enum {
    SERVE_DONE,       /* it has been run, or sent elsewhere */
    SERVE_HELD,       /* something is amiss, and its patience is running */
    SERVE_SOON,       /* it waits for its turn, or for its link to drain */
    SERVE_NEEDS_ROOM, /* the balancer has no room for its reply */
    SERVE_KEPT,       /* the same, but it has been run and answered: its reply is in its record */
    SERVE_POSTPONED,  /* to hold it here would pin its balancer's watermark */
} serve_outcome;

/* It is small enough to be returned in registers. */
typedef struct {
    uint8_t kind;        /* a serve_outcome */
    bool is_making_room; /* it is held only until its next slice of eviction */
    uint32_t reply_size; /* if that is known to be why it has not run; else 0 */
    millis moved_at;     /* if it is held: when whatever it waits for last made progress */
} serve_verdict;

serve_verdict serve_request(node *node, channel *channel, const request *request);
/* The verdict on a request whose reply is larger than flow_reply_room(). */
serve_verdict serve_await_room(const node *node, size_t reply_size);
