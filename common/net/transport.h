/* A connected, non-blocking socket, with or without TLS. Its calls behave as the system's do, so
 * that connection.c need not care which. It is passed by value, and has one owner. */
#pragma once

#include "common/base/rope.h"
#include "common/net/tls.h"

#include <sys/types.h>

#define PEER_SPEAKS_NO_TLS "it does not speak TLS (give every process --tls-cert, or none)"

typedef struct {
    int fd;
    SSL *session;   /* NULL in the clear */
    bool has_input; /* a read would bring something, though the socket may be quiet */
    int error;      /* that the session has ended with */
} transport;

typedef enum {
    HANDSHAKE_DONE,
    HANDSHAKE_AWAITS_INPUT,
    HANDSHAKE_AWAITS_OUTPUT,
    HANDSHAKE_FAILED,
} handshake_state;

/* Takes over `session`, which is from tls_accept() or tls_connect(). */
void transport_secure(transport *t, SSL *session);
/* Goes as far as the socket allows, which can take a millisecond or more. */
handshake_state transport_shake_hands(transport *t, failure *why);
/* Whether the client was asked for a certificate, and has none. */
bool transport_lacks_certificate(const transport *t);

/* Like recv() and send(), with one more errno: TRANSPORT_CROSSED, which is EAGAIN for a read that
 * must first write, or the reverse. Bytes that were offered and not taken must be offered again. */
#define TRANSPORT_CROSSED EINPROGRESS
ssize_t transport_receive(transport *t, char *into, size_t room);
ssize_t transport_send(transport *t, const rope *bytes);

/* Ends our side. What still comes can only be discarded. */
bool transport_shut(transport *t);
void transport_close(transport *t);
/* Says a few last words to a peer whose input is not wanted, and closes. */
void transport_turn_away(transport *t, slice words);
