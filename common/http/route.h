/* Route tables:
 *
 *     static const http_route routes[] = {
 *         {METHOD_GET, "/v1/keys/{key...}", HTTP_CLIENT, .handler = get_key},
 *         {METHOD_PUT | METHOD_POST, "/v1/keys/{key...}", HTTP_CLIENT, .handler = put_key,
 *          .query = "ttl", .body = HTTP_BODY_VALUE},
 *         {METHOD_POST, "/v1/virtual-nodes/{position}/split", HTTP_CLUSTER, .handler = split},
 *     };
 *
 * The server answers whatever does not fit the table (400, 401, 403, 404, 405, 413) before it reads
 * the body, so a handler sees only whole, permitted requests. */
#pragma once

#include "common/http/access.h"

typedef enum {
    HTTP_BODY_SMALL,   /* up to 64 KiB */
    HTTP_BODY_CONTROL, /* up to 8 MiB */
    HTTP_BODY_VALUE,   /* up to http_server_set_max_value() */
    /* Of any size. The handler is called for each piece as it comes, with `is_partial` and no
     * ticket, and then for the last as usual. */
    HTTP_BODY_STREAM,
} http_body_limit;

typedef void http_handler(void *context, const http_request *request);

typedef struct http_route {
    unsigned methods; /* METHOD_GET brings METHOD_HEAD with it */
    /* With at most one parameter: {name} is one segment, and a final {name...} is all the rest. */
    const char *path;
    http_level level;
    http_handler *handler;
    const char *query; /* the parameters that it allows, with spaces between; NULL for none */
    bool ignores_other_query; /* rather than refuse it */
    http_body_limit body;
    int tag; /* the owner's, for routes that share a handler */
} http_route;

typedef struct {
    const http_route *route; /* NULL if none takes this method on this path */
    slice parameter;         /* not yet decoded */
    unsigned allowed;        /* without a route: the methods that the path does take */
} route_match;

route_match route_find(const http_route *routes, size_t count, http_method method, slice path);

/* Fills in the request's route, parameter and query, decoding into `storage`. */
bool route_bind(route_match match, http_request *request, buffer *storage, failure *why);
