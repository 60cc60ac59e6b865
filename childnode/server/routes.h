/* The child node's HTTP routes. */
#pragma once

#include "childnode/server/server.h"

/* Listens where the server's configuration says. NULL on failure. */
http_server *routes_serve(server *server, failure *why);
