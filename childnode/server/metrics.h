/* The child node's /metrics. */
#pragma once

#include "childnode/server/server.h"

void server_write_metrics(server *server, buffer *out);
