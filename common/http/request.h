/* A request as a handler sees it. All of it is borrowed until the handler returns, except for the
 * ticket, which may be copied and answered later (response.h). */
#pragma once

#include "common/base/blob.h"

/* Bits, so that a route can take several. They avoid llhttp's own HTTP_GET and so on. */
typedef enum {
    METHOD_GET = 1 << 0,
    METHOD_HEAD = 1 << 1,
    METHOD_POST = 1 << 2,
    METHOD_PUT = 1 << 3,
    METHOD_DELETE = 1 << 4,
    METHOD_PROPFIND = 1 << 5,
    METHOD_MKCOL = 1 << 6,
    METHOD_OTHER = 1 << 7,
} http_method;

/* The right to answer one request, once. It owns nothing: if the client has gone, answering does
 * nothing, and the ticket may simply be dropped. It must not outlive the server. */
typedef struct {
    struct http_server *server;
    uint64_t serial;   /* of the connection */
    uint32_t slot;     /* where the server keeps the connection */
    uint32_t sequence; /* of the request on it */
    bool head_only, old_version, last;
} http_ticket;

enum {
    HTTP_MAX_QUERY = 8
};

typedef struct {
    slice name, value;
} http_field;

typedef struct http_request {
    http_ticket ticket;
    struct http_peer *peer; /* the connection it came on: see server.h */
    const struct http_route *route;

    bool lacks_certificate; /* which its listener asks of clients */
    bool is_read_only;      /* by its credential */
    http_method method;
    slice target;    /* the path and query, as sent */
    slice path;      /* as sent */
    slice parameter; /* what the route's {name} matched, decoded; never empty if it has one */
    slice host;      /* from an absolute target, else from the Host header */
    slice body;
    bool is_partial; /* see HTTP_BODY_STREAM */
    blob *source;    /* that a large body lies in; may be NULL */

    const http_field *headers;
    size_t header_count;
    http_field query[HTTP_MAX_QUERY]; /* decoded */
    size_t query_count;
} http_request;

/* These give a slice whose `data` is NULL if there is no such field. */

/* The first header of that name, in any case. Repeats of If-Match and If-None-Match are joined. */
slice http_header(const http_request *request, const char *name);
slice http_query(const http_request *request, const char *name);

/* "GET" and so on, for one bit. */
const char *http_method_name(http_method method);
