/* How an HTTP server (server.h) is set up. */
#pragma once

#include "common/base/budget.h"
#include "common/http/route.h"
#include "common/net/listener.h"

#define HTTP_MAX_CONTROL_BODY (8 * MIB)
#define HTTP_MAX_OPEN 64
#define HTTP_PATIENCE 30000

/* Pointers are borrowed for good. Zero is a good default for everything after `context`. */
typedef struct {
    address listen;
    access_policy access;
    const http_route *routes;
    size_t route_count;
    void *context; /* for the handlers, and the two callbacks below */

    /* Requests of one connection that may await their answers: 1 by default, so each takes effect
     * before the next is read; at most HTTP_MAX_OPEN. */
    unsigned max_open;
    client_quota *quota; /* past its limit, a new client gets 503, unless it is a probe or a peer */
    budget *budget;      /* for the memory of its connections */
    millis patience;     /* without progress in mid-request or mid-answer; HTTP_PATIENCE */

    /* For connections that were given a state. Called from the loop, or from http_server_free(). */
    void (*drained)(void *context, void *state); /* its output has gone to the kernel */
    void (*closed)(void *context, void *state);  /* the peer is gone, and its tickets are void */
} http_server_options;
