/* Between two processes of one host, a Unix socket does TCP's job for less processor time.
 *
 * It is named after the TCP address that it stands for. The name is abstract: it needs no file,
 * goes with its process, and is seen in just the network namespace where that address means the
 * same. */
#pragma once

#include "common/net/address.h"

/* Both return a non-blocking socket, or -1, after which TCP still serves. */
int local_socket_listen(const address *stands_for);
/* Anyone can take a name, so this fails unless the listener is this process's user, or root. */
int local_socket_connect(const address *stands_for);

/* For an accepted socket. One that was connected has this already. */
void local_socket_tune(int fd);
