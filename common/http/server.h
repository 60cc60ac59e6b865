/* The HTTP/1.1 server of all three programs. A request's way:
 *
 *     connection -> reader.c -> parser.c (the head) -> admission.c -> parser.c (the body)
 *                -> the route's handler ... http_respond -> outbox.c (in order) -> connection
 *
 * A connection may have many requests open at once. The server stops reading from it while too many
 * are, or while its client is behind in reading the answers. A small request costs no malloc. */
#pragma once

#include "common/http/response.h"
#include "common/http/server_options.h"
#include "common/net/connection.h"

typedef struct http_server http_server;
typedef struct http_peer http_peer; /* one client's connection */

/* Checks access_check_listener(), and listens. NULL on failure, with listener_new()'s words. */
http_server *http_server_new(loop *l, const http_server_options *options, failure *why);
/* Takes NULL. Not from inside a handler. */
void http_server_free(http_server *server);

/* With the port that was bound. */
const address *http_server_address(const http_server *server);

/* See listener_serve_locally(). */
void http_server_serve_locally(http_server *server, const address *advertised);

/* The limit of HTTP_BODY_VALUE routes: 16 MiB at first. */
void http_server_set_max_value(http_server *server, size_t size);

/* For a graceful exit: stops listening, and closes each connection once the requests that it has
 * begun are answered. Calls `done`, from the loop, when none is left. */
void http_server_drain(http_server *server, loop_callback *done, void *context);

/* Appends ringcache_http_connections and ringcache_http_responses_total{code}. */
void http_server_write_metrics(const http_server *server, buffer *out);

/* A peer that has been given a state stays valid until `closed` is called with that state. */
void *http_peer_state(const http_peer *peer);
void http_peer_set_state(http_peer *peer, void *state);

/* The owner's back-pressure: no handler is called for this peer while it is paused. */
void http_peer_pause(http_peer *peer);
void http_peer_resume(http_peer *peer);
/* Gives up a streamed body that has not ended. The connection closes after this ticket's answer. */
http_ticket http_peer_refuse_rest(http_peer *peer);
/* NULL unless the server has a budget. Valid until `closed` returns. */
account *http_peer_account(const http_peer *peer);
/* It has shut its side. Unless it is one that then waits for its answers, it has gone. */
bool http_peer_has_ended(const http_peer *peer);
/* Bytes of answers that have not gone to the kernel. */
size_t http_peer_unsent(const http_peer *peer);

/* From a handler, in place of an answer: sends 101 and gives the connection away. NULL, having
 * answered 400, if earlier requests on it are still open. */
connection *http_upgrade(const http_request *request, const char *protocol,
                         const connection_handlers *handlers, void *context);
loop *http_server_loop(const http_server *server);
