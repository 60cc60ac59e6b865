/* A session: one client's operations, which are sent in order and delivered in order.
 *
 *     owner -> session_submit -> session_send -> link_send ~~> the primary
 *     owner <- deliver <------- session_answer <- link.c   <~~
 *
 * Three rules keep a client's requests on one key in order through any retry:
 *   - once one must be sent again, or the ring changes, no more leave until all are back;
 *   - a write waits for the client's open reads of its position, which might yet be sent again;
 *   - a read that is sent again takes the later reads of its position with it.
 *
 * A read lease answers in a node's place only while nothing of that position is in flight.
 *
 * A write that may have run is sent again under the same counter, and its primary answers from the
 * reply record if there is one (childnode/records/reply_records.h).
 *
 * Its memory is bounded whatever the client and the nodes do, by windows of its own and by the
 * budget that all clients share (common/base/budget.h). Its owner submits only while there is room.
 * A request tells the node how large a reply there is room for, and comes back unserved if that is
 * too little; it then waits for the room. A read's reply that finds no room after all is dropped,
 * and fetched again in the same way.
 *
 * The request timeout is for a way that is blocked, so it starts afresh whenever a queue moves. */
#pragma once

#include "balancer/routing/link_user.h"
#include "common/base/budget.h"

typedef struct session session;

typedef struct {
    /* The oldest operation is over. `values` is its reply, if its fate is FATE_ANSWERED; a large
     * one lies in `source`. Returns how many bytes it wrote to the client. It must not submit, or
     * close the session. */
    size_t (*deliver)(void *context, const operation *op, slice values, blob *source);
    /* Something was delivered or drained, so there may be room. It may do anything. */
    void (*resume)(void *context);
} session_handlers;

/* The HTTP or RESP client that owns it embeds it, and touches no field. */
struct session {
    sender sender; /* first, so that a link's pointer to it is one to the session */
    router *router;
    const session_handlers *handlers;
    void *context;
    uint32_t id;
    task advance;

    operation *oldest, *newest;
    unsigned count, in_flight, reads_in_flight;
    size_t request_bytes;                 /* of all of them */
    size_t held_bytes;                    /* of replies that await their turn */
    size_t expected_reply;                /* the size of recent replies, leaning to the large */
    size_t undrained;                     /* written to the client, and not known to have left */
    size_t reserved;                      /* for replies that are yet to come */
    size_t other_requests, other_replies; /* see session_count_requests() */
    claim requests, replies;              /* all of the above */
    uint32_t likely_reply[2];             /* room to offer a read, and a write, unasked */

    uint64_t generation;    /* the router's, when those in flight were sent */
    bool recalling;         /* one came back unserved, and others are still out */
    bool may_have_doubts;   /* a write in doubt may be waiting to be sent again */
    uint8_t refused_leases; /* in a row */
    bool alone; /* the one in flight, or its reply, is in pieces that others could pass */
};

void session_open(session *s, router *router, account *account, const session_handlers *handlers,
                  void *context);
/* No handler is called again. What was already sent may still take effect. */
void session_close(session *s);

/* An empty operation, to fill and hand to one of the next two. */
operation *session_prepare(session *s);
void session_submit(session *s, operation *op);
/* Keeps a place in the order for a result that needs no node: `op->fate` and `op->values`. */
void session_submit_settled(session *s, operation *op);

bool session_has_room(const session *s);
/* The same for the first operation of a further request. Others wait for the oversized lane, so it
 * is not kept from one request to the next. */
static inline bool session_takes_request(const session *s) {
    if (s->count == 0)
        return s->replies.share != SHARE_OVERSIZED;
    return session_has_room(s) && !account_is_oversized(s->requests.account);
}

/* For the budget: its owner keeps `size` bytes of requests, or of replies, that are in no
 * operation.
 * `*counted` is what it said last time, and starts at 0. */
void session_count_requests(session *s, size_t *counted, size_t size);
void session_count_replies(session *s, size_t *counted, size_t size);
/* Its owner has written this much to the client by itself. */
void session_count_output(session *s, size_t size);

static inline bool session_idle(const session *s) {
    return s->count == 0;
}

/* Whether deliveries have stopped until the client reads what it was sent. */
bool session_congested(const session *s);
/* All that was written to the client has left. */
void session_drained(session *s);
