/* A small HTTP service on loopback, for the tests of the server and the client.
 *
 *     /health                    open; "ok"
 *     /echo/{key...}?a=&b=       client; "<key|a|body>"
 *     /later                     client; keeps the ticket, for the test to answer
 *     /large                     client; a mebibyte
 *     /stream                    client; begins a stream and keeps the ticket
 *     /metrics                   monitor; "ok"
 *     /admin/{id}/act            cluster; like /echo
 */
#pragma once

#include "common/http/server.h"
#include "tests/unit/common/support.h"

typedef struct {
    loop *loop;
    http_server *server;
    http_ticket tickets[HTTP_MAX_OPEN];
    size_t ticket_count;
    http_peer *last_peer; /* of /later, which gives it a state */
    size_t handled, peers_closed;
} site;

/* Fills in the options' address, routes and callbacks. */
site *site_start(http_server_options options);
void site_stop(site *s);

raw_client site_connect(site *s);

/* Sends the bytes on a new connection, shuts it, and checks that `expected` is in what comes back.
 */
void site_expect(site *s, const char *sent, const char *expected);
