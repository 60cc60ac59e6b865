/* /v1/keys/{key} and /v1/objects/{key}: values, with their deadlines, conditions and fill leases.
 * An object is the same value as a web server would show it: with its headers, and in ranges. */
#include "balancer/http/api_client.h"
#include "balancer/http/etag.h"
#include "balancer/http/handlers.h"
#include "balancer/http/object_headers.h"
#include "balancer/http/range.h"

#include <inttypes.h>

/* A token takes memory for as long as it lasts. */
#define LONGEST_FILL ((millis)60 * 60 * 1000)
#define TOKEN_DIGITS 16
#define PLAIN_FETCH_VALUES 4

static bool is_object(const http_request *request) {
    return request->route->tag == ROUTE_OBJECT;
}

static bool check_route(const http_api *api, const http_request *request) {
    bool has_fill = http_query(request, "fill").data != NULL;
    return (!is_object(request) && !has_fill) ||
           check_protocol(api, request, PROTOCOL_OBJECTS, has_fill ? "fill" : "/v1/objects");
}

static void put_conditions(operation *op, const http_request *request) {
    etag_put_condition(&op->commands.own, http_header(request, "If-Match"), false);
    etag_put_condition(&op->commands.own, http_header(request, "If-None-Match"), true);
}

static buffer *start_headers(http_api *api) {
    buffer_clear(&api->scratch);
    /* No cache on the way may give it to a second client. */
    if (api->fill_token)
        buffer_printf(&api->scratch, "Ringcache-Fill: %0*" PRIx64 "\r\nCache-Control: no-store\r\n",
                      TOKEN_DIGITS, api->fill_token);
    return &api->scratch;
}

/* A miss is as common as a hit, so its answer is not put together each time. */
static void write_not_found(http_api *api, http_ticket ticket) {
    slice body = SLICE("{\"error\":\"not_found\",\"message\":\"there is no such key\"}\n");
    http_respond(ticket, &(http_response){404, CONTENT_JSON, buffer_slice(start_headers(api)),
                                          .body = body});
}

static void write_error(http_ticket ticket, int status, const buffer *headers, const char *code,
                        const char *message) {
    buffer body = {0};
    http_error_body(&body, code, slice_of(message));
    http_respond(ticket, &(http_response){status, CONTENT_JSON, buffer_slice(headers),
                                          .body = buffer_slice(&body)});
    buffer_free(&body);
}

static void write_failed_condition(http_api *api, http_ticket ticket) {
    write_error(ticket, 412, start_headers(api), "precondition_failed",
                "the key is not as If-Match or If-None-Match requires; read it again");
}

/* Reading */

typedef struct {
    int64_t result, size, offset;
    slice headers; /* with no data, unless it is an object */
    value content;
} fetched;

/* Appends the headers that every answer with a version has. */
static fetched take_fetched(value first, decoder *rest, buffer *headers) {
    fetched got = {.result = value_take(rest).integer};
    etag_put_header(headers, (uint64_t)value_take(rest).integer);
    millis left = value_take(rest).integer;
    if (left >= 0) {
        buffer_append_slice(headers, SLICE("Ringcache-TTL: "));
        buffer_append_signed(headers, left);
        buffer_append_slice(headers, SLICE("\r\n"));
    }
    if (first.integer > PLAIN_FETCH_VALUES) {
        got.size = value_take(rest).integer;
        got.offset = value_take(rest).integer;
        got.headers = value_take(rest).bytes;
    }
    got.content = value_take(rest);
    return got;
}

static void write_value(http_api *api, http_ticket ticket, value first, decoder *rest) {
    count_lookup(&api->balancer->http_counts, first.type != VALUE_NIL);
    if (first.type == VALUE_NIL) {
        write_not_found(api, ticket);
        return;
    }
    buffer *headers = start_headers(api);
    fetched got = take_fetched(first, rest, headers);
    if (got.result == RESULT_FAILED) {
        write_failed_condition(api, ticket);
    } else if (got.result == RESULT_UNCHANGED) {
        http_respond(ticket, &(http_response){304, .headers = buffer_slice(headers)});
    } else if (got.result == RESULT_BEYOND) {
        buffer_printf(headers, "Content-Range: bytes */%" PRId64 "\r\n", got.size);
        write_error(ticket, 416, headers, "range_not_satisfiable",
                    "the range lies outside the value, whose size is in Content-Range");
    } else {
        slice body =
            ticket.head_only ? (slice){NULL, (size_t)got.content.integer} : got.content.bytes;
        if (got.headers.data)
            object_headers_restore(got.headers, headers);
        if (got.result == RESULT_PART)
            buffer_printf(headers, "Content-Range: bytes %" PRId64 "-%" PRId64 "/%" PRId64 "\r\n",
                          got.offset, got.offset + (int64_t)body.size - 1, got.size);
        http_respond(ticket, &(http_response){got.result == RESULT_PART ? 206 : 200,
                                              got.headers.data ? NULL : CONTENT_BYTES,
                                              buffer_slice(headers), body, api->source});
    }
}

static bool read_fill(const http_request *request, millis *duration, millis *early) {
    if (!read_duration(request, "fill", duration) || !read_duration(request, "early", early))
        return false;
    const char *fault = *early && !*duration       ? "early needs fill, as in ?fill=10s&early=1m"
                        : *duration > LONGEST_FILL ? "fill must be at most 1h"
                                                   : NULL;
    if (fault)
        http_respond_error(request->ticket, 400, "bad_request", "%s", fault);
    return !fault;
}

void handle_get_value(void *context, const http_request *request) {
    millis fill = 0, early = 0;
    if (!check_key(request) || (request->query_count > 0 && !read_fill(request, &fill, &early)) ||
        !check_route(context, request))
        return;
    operation *op = api_client_prepare(context, request,
                                       is_object(request) ? COMMAND_FETCH_OBJECT : COMMAND_FETCH);
    put_conditions(op, request);
    command_put_number(&op->commands.own, !request->ticket.head_only);
    if (is_object(request))
        range_put_arguments(&op->commands.own, request);
    if (fill && !request->is_read_only)
        api_client_fill(request, op, write_value, fill, early);
    else
        api_client_submit(request, op, write_value);
}

/* Writing */

static void write_stored_as(http_api *api, http_ticket ticket, decoder *rest, int created,
                            int replaced) {
    int64_t result = value_take(rest).integer;
    if (result == RESULT_FAILED) {
        write_failed_condition(api, ticket);
    } else if (result == RESULT_OVERTAKEN) {
        http_respond_error(ticket, 412, "fill_overtaken",
                           "the fill token has run out, or the key was written or deleted since; "
                           "this value may be out of date, and was not stored");
    } else {
        buffer *headers = start_headers(api);
        etag_put_header(headers, (uint64_t)value_take(rest).integer);
        http_respond(ticket, &(http_response){result == RESULT_CREATED ? created : replaced,
                                              .headers = buffer_slice(headers)});
    }
}

static void write_stored(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)first;
    write_stored_as(api, ticket, rest, 201, 204);
}

static void write_stored_object(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)first;
    write_stored_as(api, ticket, rest, 200, 200);
}

/* Tokens are odd, so text that is none becomes one that has run out. */
static uint64_t token_in(slice text) {
    static const char digits[] = "0123456789abcdef";
    const uint64_t unknown = 2;
    uint64_t token = 0;
    for (size_t i = 0; i < text.size; i++) {
        const char *digit = memchr(digits, text.data[i], sizeof digits - 1);
        if (!digit)
            return unknown;
        token = token << 4 | (uint64_t)(digit - digits);
    }
    return !text.data ? 0 : text.size == TOKEN_DIGITS && token ? token : unknown;
}

void handle_put_value(void *context, const http_request *request) {
    http_api *api = context;
    buffer *headers = &api->scratch;
    buffer_clear(headers);
    millis ttl;
    if (!check_write(api, request) || !read_duration(request, "ttl", &ttl) ||
        !check_route(api, request) ||
        (is_object(request) && !object_headers_gather(request, headers)))
        return;
    uint64_t token = token_in(http_query(request, "fill"));
    bool is_plain = !is_object(request) && !token;
    operation *op =
        api_client_prepare(api, request, is_plain ? COMMAND_STORE : COMMAND_STORE_OBJECT);
    buffer *own = &op->commands.own;
    /* With room for what follows it, a value is not moved again. */
    buffer_reserve(own, (request->source ? 0 : request->body.size) + buffer_size(headers) + 96);
    put_u32(own, (uint32_t)(request->body.size + buffer_size(headers)));
    rope_append(&op->commands, request->body, request->source);
    buffer_append_slice(own, buffer_slice(headers));
    put_conditions(op, request);
    command_put_number(own, (uint64_t)ttl);
    if (!is_plain) {
        command_put_number(own, buffer_size(headers) > 0);
        command_put_number(own, token);
    }
    api_client_submit(request, op, is_object(request) ? write_stored_object : write_stored);
}

static void write_removed(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)rest;
    if (first.type == VALUE_NIL)
        write_not_found(api, ticket);
    else if (first.integer == RESULT_FAILED)
        write_failed_condition(api, ticket);
    else
        http_respond(ticket, &(http_response){.status = 204});
}

void handle_delete_value(void *context, const http_request *request) {
    if (!check_write(context, request))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_REMOVE);
    put_conditions(op, request);
    api_client_submit(request, op, write_removed);
}
