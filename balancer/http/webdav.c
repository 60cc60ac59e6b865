/* As much WebDAV (RFC 4918) under /v1/objects as sccache needs. Keys have no folders, so every path
 * that ends in a slash is a collection that exists. */
#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "common/base/percent.h"
#include "common/base/text.h"

#include <inttypes.h>
#include <time.h>

#define CONTENT_XML "application/xml; charset=utf-8"

/* `size` is negative for a collection. Percent-encoding leaves nothing that XML would mind. */
static void write_properties(http_api *api, http_ticket ticket, slice key, int64_t size,
                             millis modified) {
    char date[40];
    time_t seconds = modified / 1000;
    strftime(date, sizeof date, "%a, %d %b %Y %T GMT", gmtime_r(&seconds, &(struct tm){0}));
    buffer *text = &api->scratch;
    buffer_clear(text);
    buffer_printf(text,
                  "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<D:multistatus xmlns:D=\"DAV:\">"
                  "<D:response><D:href>" OBJECTS_PATH);
    percent_encode(text, key);
    buffer_printf(text, "</D:href><D:propstat><D:prop><D:getlastmodified>%s</D:getlastmodified>",
                  date);
    if (size < 0)
        buffer_printf(text, "<D:resourcetype><D:collection/></D:resourcetype>");
    else
        buffer_printf(text, "<D:resourcetype/><D:getcontentlength>%" PRId64 "</D:getcontentlength>",
                      size);
    buffer_printf(text, "</D:prop><D:status>HTTP/1.1 200 OK</D:status></D:propstat></D:response>"
                        "</D:multistatus>\n");
    http_respond(ticket, &(http_response){207, CONTENT_XML, .body = buffer_slice(text)});
}

/* A version is about the time of its write, in microseconds. */
static void write_file(http_api *api, http_ticket ticket, value first, decoder *rest) {
    if (first.type == VALUE_NIL) {
        http_respond_error(ticket, 404, "not_found", "there is no such key");
        return;
    }
    value_take(rest); /* the result */
    millis written = value_take(rest).integer / 1000;
    value_take(rest); /* the time left */
    write_properties(api, ticket,
                     request_first_argument(buffer_slice(&api->operation->commands.own)).key,
                     value_take(rest).integer, MIN(written, loop_wall(api->balancer->loop)));
}

void handle_find_properties(void *context, const http_request *request) {
    http_api *api = context;
    slice depth = http_header(request, "Depth"), key = request->parameter;
    if (!check_key(request))
        return;
    if (depth.data && !slice_equal(depth, SLICE("0"))) {
        http_respond_error(request->ticket, 403, "depth_not_supported",
                           "PROPFIND takes only Depth: 0; GET /v1/keys?prefix= lists keys");
    } else if (key.size == 0 || key.data[key.size - 1] == '/') {
        write_properties(api, request->ticket, key, -1, loop_wall(api->balancer->loop));
    } else {
        operation *op = api_client_prepare(api, request, COMMAND_FETCH);
        put_bytes(&op->commands.own, SLICE(""));
        put_bytes(&op->commands.own, SLICE(""));
        command_put_number(&op->commands.own, false);
        api_client_submit(request, op, write_file);
    }
}

void handle_make_collection(void *context, const http_request *request) {
    (void)context;
    http_respond(request->ticket, &(http_response){.status = 201});
}
