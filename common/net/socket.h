/* System calls on a connected, non-blocking TCP socket. */
#pragma once

#include "common/base/rope.h"

#include <sys/types.h>

/* Sets TCP_NODELAY, and keep-alive probes that find a vanished peer in about a minute and a half.
 * Sockets from a listener have both already. */
void socket_tune(int fd);

/* The bytes that the kernel holds: written and not yet acknowledged, and arrived and not yet read.
 */
size_t socket_unsent(int fd);
size_t socket_unread(int fd);

/* Both return what send() does, and raise no SIGPIPE. */
ssize_t socket_send_rope(int fd, const rope *bytes);
ssize_t socket_send_both(int fd, slice first, slice second);
