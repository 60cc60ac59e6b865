/* The TLS handshakes of one listener. Its owner sees a connection only once that is through, so
 * those that never finish take no client's seat.
 *
 * A step of a handshake costs as much as hundreds of requests do. Those that are ready therefore
 * queue, and get about a millisecond of each turn. */
#pragma once

#include "common/net/transport.h"

typedef struct handshakes handshakes;

typedef struct {
    /* Owns `client`: see connection_new(). */
    void (*accepted)(void *context, transport client);
    void *context;
    /* Under TLS: */
    certificate_demand demand;
    const char *plain_refusal; /* for a client that speaks in the clear; borrowed for good */
} acceptor;

handshakes *handshakes_new(loop *l, acceptor owner);
/* Drops those that are under way. Takes NULL. */
void handshakes_free(handshakes *all);

/* Whether one more may begin. If need be, it drops the one that has stood still the longest. */
bool handshakes_make_room(handshakes *all);
/* Drops that one anyway, for its descriptor. False if none has stood still for long enough. */
bool handshakes_drop_stalled(handshakes *all);
/* Owns `fd`. */
void handshakes_begin(handshakes *all, int fd);

/* If a plain connection's first bytes greet it with TLS, answers that it has none, and returns
 * true. The client would otherwise wait for an answer, and we for the end of a line. */
bool handshake_turn_away(const transport *client, slice first);
