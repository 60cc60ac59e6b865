/* Starting the child node, following the master, and leaving. */
#pragma once

#include "childnode/server/server.h"

/* Call server_close() whatever this returns. If it fails with no `master`, the flags were wrong. */
bool server_open(server *self, loop *l, const server_config *config, failure *why);
void server_close(server *self);

/* Hands its data over, and then stops the loop. */
void server_leave(server *self);
/* Tells the master, if that is quick, and stops the loop. */
void server_quit(server *self);
