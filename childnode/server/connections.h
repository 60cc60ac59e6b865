/* The node's connections: each joins one wire to one of the node's channels. */
#pragma once

#include "childnode/server/server.h"

node_io connections_io(server *server);

/* The handler of the upgrade, for a balancer's link or another node's stream. */
void connections_accept(void *server, const http_request *request);
