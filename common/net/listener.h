/* A listening TCP socket. Out of descriptors, it rests and tries again rather than spin. */
#pragma once

#include "common/net/address.h"
#include "common/net/handshakes.h"

typedef struct listener listener;

/* NULL on failure, with "cannot listen on HOST:PORT: address in use" or the like in `why`, to which
 * the caller can add the flag to try. Port 0 takes a free one. */
listener *listener_new(loop *l, const address *where, acceptor owner, failure *why);
void listener_free(listener *self); /* takes NULL; not from inside `accepted` */

/* From now on, a process of this host that dials `advertised` comes by a Unix socket. Not if that
 * is another's address, such as a proxy's. */
void listener_serve_locally(listener *self, const address *advertised);

/* The host as it was given, the port that was bound, and whether it speaks TLS. */
const address *listener_address(const listener *self);

/* How many clients a process has, over all its listeners, and how many it allows. */
typedef struct {
    size_t count, limit;
} client_quota;
