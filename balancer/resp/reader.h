/* Reads a client's commands while its session has room, and frees it when its connection closes. */
#pragma once

#include "balancer/resp/client.h"

resp_client *resp_client_new(resp_server *server, transport peer, uint64_t id);
/* These two may free it. */
void resp_client_close(resp_client *c);
void resp_client_dismiss(resp_client *c); /* closes it once what it has begun is answered */

/* Has the server's `drained` run, if it is draining and no client is left. */
void resp_report_if_drained(resp_server *server);
