/* A wire: a connection that carries frames (common/protocol/frame.h). Links and streams are wires.
 * It opens with an HTTP upgrade, where the secret, the protocol version and the identity of the
 * process at the far end are checked.
 *
 * Handlers are called only from the loop, never from inside a function below, and any of these
 * functions may be called from any handler. */
#pragma once

#include "common/net/loop.h"
#include "common/protocol/frame.h"

/* Route GET on this, at level HTTP_CLUSTER, to a handler that calls wire_accept(). */
#define WIRE_PATH "/internal/link"

typedef struct wire wire;
struct http_request;

typedef struct {
    /* The payload is borrowed until this returns. */
    void (*frame)(void *context, const frame *frame);
    /* Optional. All output has gone to the kernel; called after every write that leaves none. */
    void (*drained)(void *context);
    /* The last call: the wire is freed when it returns. wire_established() still works here. */
    void (*closed)(void *context, const char *reason);
    void *context;
    /* Optional. Shown the bytes of the frames that are next; returns how many frames it has seen,
     * and is called again after those. */
    size_t (*preview)(void *context, slice frames);
} wire_handlers;

/* Connects to the process at `url` whose identity is `token`, looking the name up afresh and trying
 * each of its addresses. `secret` may be NULL. Never NULL: every failure comes through `closed`. */
wire *wire_dial(loop *l, const char *url, uint64_t token, const char *secret, uint64_t own_token,
                wire_handlers handlers);

/* Answers the request. If it is not an upgrade meant for `own_token`, from a process that speaks
 * `protocol`, the answer is an error and the result is NULL. */
wire *wire_accept(const struct http_request *request, uint64_t own_token, unsigned protocol,
                  wire_handlers handlers);

/* Closes and frees it now, after one try at writing what is unsent. No handler is called again.
 * Takes NULL. */
void wire_close(wire *w);

/* The identity of the process at the far end. */
uint64_t wire_peer_token(const wire *w);

/* Append whole frames to this, and they are sent at the end of the turn, or once the upgrade is
 * through. Ask for it again in each callback. */
buffer *wire_output(wire *w);
/* Like appending to that, but large bytes go straight to the kernel, as far as it takes them. */
void wire_write(wire *w, slice bytes);
/* Appends the rest of a frame, and shares what is large. */
void wire_send(wire *w, rope *bytes);
size_t wire_unsent(const wire *w);

/* Sends one whole frame in pieces, between which later frames pass it. The wire must be
 * established, and the peer speak PROTOCOL_FLOW_CONTROL. wire_unsent() leaves these out. */
void wire_send_in_pieces(wire *w, rope *frame);
size_t wire_unsent_pieces(const wire *w);
/* The peer never sees the frames that still have pieces to send. */
void wire_withdraw_pieces(wire *w);

/* Whether the upgrade went through. Until then, no byte of any frame has left this process. */
bool wire_established(const wire *w);

/* Back-pressure: no frame is delivered while paused, from the very next one. */
void wire_pause(wire *w);
void wire_resume(wire *w);

/* The wire closes itself when for this long it has received no bytes and no blocked write has made
 * progress. Dialling counts; time spent paused with nothing to write does not. Setting it after 0
 * starts the count afresh, and repeating a value is free. With 0, the default, only dialling has a
 * limit, of ten seconds. */
void wire_set_patience(wire *w, millis patience);
/* See connection_gather_output(). */
void wire_gather_output(wire *w);
