/* A client of the HTTP API: a connection that has asked for data, and so has a session. This is
 * where a request becomes an operation, and where failures become statuses. */
#pragma once

#include "balancer/http/api.h"
#include "balancer/routing/ring_scan.h"
#include "balancer/routing/session.h"
#include "common/protocol/reply.h"

/* Answers from a node's reply, which is no error. `rest` is what follows its first value. */
typedef void reply_writer(http_api *api, http_ticket ticket, value first, decoder *rest);
typedef void scan_writer(http_ticket ticket, const ring_scan *finished);

/* False, having answered 414, if the request's key is too long. */
bool check_key(const http_request *request);
/* The same for a write, and for its Idempotency-Key. */
bool check_write(const http_api *api, const http_request *request);
/* False, having answered 503, if an older process keeps the cluster from doing `what`. */
bool check_protocol(const http_api *api, const http_request *request, unsigned protocol,
                    const char *what);
/* False, having answered 400, if it has a condition that its route would not honour. */
bool check_unconditional(const http_request *request);
/* Reads a query parameter, leaving 0 if there is none. False, having answered 400, if it is no
 * duration. */
bool read_duration(const http_request *request, const char *name, millis *duration);

/* Starts a command on the request's key. Put its further arguments, then call api_client_submit().
 */
operation *api_client_prepare(http_api *api, const http_request *request, command_id id);
void api_client_submit(const http_request *request, operation *op, reply_writer *write);

/* The same for a FETCH or a FETCH_OBJECT under a fill lease. The client's later requests wait. */
void api_client_fill(const http_request *request, operation *op, reply_writer *write,
                     millis duration, millis early);

/* Scans the ring once the client's earlier requests are back. Its later ones wait. */
void api_client_scan(http_api *api, const http_request *request, const scan_plan *plan,
                     scan_writer *write);

/* Answers with an integer, as text. */
reply_writer write_integer;
/* Answers with this text, and frees it. */
void respond_with_json(http_ticket ticket, buffer *text);
/* Appends any bytes to a JSON array, as a percent-encoded string. */
void put_array_string(buffer *out, slice bytes, bool first);

/* The server's callbacks. */
void api_client_drained(void *api, void *state);
void api_client_closed(void *api, void *state);
