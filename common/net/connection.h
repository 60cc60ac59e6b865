/* A connection on the loop, with or without TLS. Input is read into the loop's scratch buffer, and
 * only what the owner leaves is kept. Output is gathered, and written once at the end of the turn.
 * An idle connection holds no buffer.
 *
 * Handlers are called only from the loop, never from inside a function below, and any of these
 * functions may be called from any handler. */
#pragma once

#include "common/base/budget.h"
#include "common/net/transport.h"

typedef struct connection connection;

typedef struct {
    /* Returns how many bytes it used. The rest is offered again, in one piece with whatever arrives
     * next, or on connection_resume(). The owner bounds the rest, by refusing what is too long. */
    size_t (*received)(void *context, slice input);
    /* The peer will send no more, and all its input has been offered while not paused. Output still
     * works: answer what is open, then call connection_finish(). If NULL, the connection closes. */
    void (*ended)(void *context);
    /* Optional. All output has gone to the kernel; called after every write that leaves none. */
    void (*drained)(void *context);
    /* The last call: the connection is freed when it returns. */
    void (*closed)(void *context, const char *reason);
    /* Under a budget: the peer held room that others need, and made no progress. Its input has been
     * dropped, and so is all that follows. Say so, answer what is open, and finish. */
    void (*crowded_out)(void *context);
} connection_handlers;

#define CROWDED_OUT_TEXT                                                                           \
    "this connection held memory that was needed (--client-memory), and neither finished its "     \
    "request nor read its replies; what follows was not run"

/* Owns `peer`, whose handshake is through. `handlers` is borrowed for good. */
connection *connection_new(loop *l, transport peer, const connection_handlers *handlers,
                           void *context);

/* Closes and frees it now, after one try at writing what is unsent. No handler is called again. */
void connection_close(connection *c);

/* Sends what is unsent, and then closes gently: input is discarded for a while, because a reset
 * could destroy the last reply on its way. Only `closed` is called after this, and always is. */
void connection_finish(connection *c);

/* Append to this, and it is sent at the end of the turn. Ask for it again in each callback. */
buffer *connection_output(connection *c);
/* The same queue, for bytes on loan. */
rope *connection_rope(connection *c);
/* Like appending, but large bytes are shared, or go straight to the kernel as far as it takes them.
 */
void connection_write(connection *c, slice bytes, blob *source);
/* After a part of what the peer is waiting for. While `more` is to come, a little output may wait a
 * millisecond or two for it, since a write costs as much as many requests do. */
void connection_cork(connection *c, bool more);
/* For one that many clients share. From now on a little output waits while the loop has more input
 * to read, for about a millisecond at most, so that a busy process wakes its peer less often. */
void connection_gather_output(connection *c);
size_t connection_unsent(const connection *c);
/* It asks the kernel, so it knows also while the connection is paused. */
bool connection_peer_has_ended(const connection *c);
/* Only to ask it for its addresses. */
int connection_socket(const connection *c);

/* From `received`: the bytes that it leaves begin a message of at least this size. */
void connection_expect_message(connection *c, size_t size);
/* From `received`, for a message of this size that it is about to use: the blob that the input lies
 * in, borrowed until it returns. NULL unless the message is large, and nearly all of the input. */
blob *connection_share_input(connection *c, size_t size);

/* From now on it reads only what the budget has room for. The account is the connection's: release
 * any claims on it before the connection is freed. */
account *connection_meter(connection *c, budget *b);
/* From `received`: how much the owner itself holds of a request that is not yet whole. */
void connection_set_gathered(connection *c, size_t size);
/* From `received`: whether the budget has room for that. If not, the input is offered again when it
 * has. */
bool connection_afford(connection *c);
/* Many clients write a whole pipeline before they read any of it. If neither side read, both would
 * wait for ever. After this, a metered connection whose output stands still reads while paused. */
void connection_allow_read_ahead(connection *c);

/* Back-pressure. While paused, `received` and `ended` are not called. Both are cheap, and may be
 * repeated. */
void connection_pause(connection *c);
void connection_resume(connection *c);

/* Closes the connection once it has waited on its peer this long without progress; 0, the default,
 * is for ever. It waits while output is blocked and, unless paused, while input is left over or the
 * owner has said that it expects more. */
void connection_set_patience(connection *c, millis patience);
void connection_expect_input(connection *c, bool expected);

/* Gives the connection a new owner, who is offered any input that is left. */
void connection_hand_over(connection *c, const connection_handlers *handlers, void *context);
