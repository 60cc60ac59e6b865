/* The Redis port, which looks like one stand-alone Redis server. A command's way:
 *
 *     reader.c -> parser.c -> dispatch.c -+-> one operation ------------+-> session -> writer.c
 *                                         +-> batch.c, for several -----+
 *                                         +-> local.h, for no node -----+
 */
#pragma once

#include "balancer/resp/client.h"

resp_server *resp_server_new(balancer *b, failure *why);
void resp_server_free(resp_server *server); /* takes NULL */

/* Stops listening, and closes each connection once the commands that it has begun are answered.
 * Calls `done`, from the loop, when none is left. */
void resp_server_drain(resp_server *server, loop_callback *done, void *context);
