/* Opening a connection without blocking: looks the name up, tries each of its addresses, and if the
 * loop has TLS, makes sure that the peer's certificate is for that name.
 * The look-up is getaddrinfo() on a helper thread, so it finds what libcurl and `getent` find. A
 * process of this host is reached by its Unix socket instead (local_socket.h). */
#pragma once

#include "common/net/address.h"
#include "common/net/transport.h"

typedef struct dial dial;

/* Owns `peer`, whose `fd` is -1 on failure, with the reason in `error`. The dial is over by then.
 */
typedef void dial_callback(void *context, transport peer, const char *error);

/* `done` is called once, from the loop. The caller sets the overall time limit, by cancelling. */
dial *dial_start(loop *l, const address *where, dial_callback *done, void *context);

/* `done` will not be called. Takes NULL. */
void dial_cancel(dial *d);
