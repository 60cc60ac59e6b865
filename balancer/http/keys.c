/* /v1/keys/{key}: values, with their deadlines and conditions. */
#include "balancer/http/api_client.h"
#include "balancer/http/etag.h"
#include "balancer/http/handlers.h"

static void put_conditions(operation *op, const http_request *request) {
    etag_put_condition(&op->commands.own, http_header(request, "If-Match"), false);
    etag_put_condition(&op->commands.own, http_header(request, "If-None-Match"), true);
}

/* A miss is as common as a hit, so its answer is not put together each time. */
static void write_not_found(http_ticket ticket) {
    slice body = SLICE("{\"error\":\"not_found\",\"message\":\"there is no such key\"}\n");
    http_respond(ticket, &(http_response){404, CONTENT_JSON, .body = body});
}

static void write_failed_condition(http_ticket ticket) {
    http_respond_error(ticket, 412, "precondition_failed",
                       "the key is not as If-Match or If-None-Match requires; read it again");
}

static buffer *start_headers(http_api *api, uint64_t version) {
    buffer_clear(&api->scratch);
    etag_put_header(&api->scratch, version);
    return &api->scratch;
}

static void write_value(http_api *api, http_ticket ticket, value first, decoder *rest) {
    count_lookup(&api->balancer->http_counts, first.type != VALUE_NIL);
    if (first.type == VALUE_NIL) {
        write_not_found(ticket);
        return;
    }
    int64_t result = value_take(rest).integer;
    if (result == RESULT_FAILED) {
        write_failed_condition(ticket);
        return;
    }
    buffer *headers = start_headers(api, (uint64_t)value_take(rest).integer);
    millis left = value_take(rest).integer;
    if (left >= 0) {
        buffer_append_slice(headers, SLICE("Ringcache-TTL: "));
        buffer_append_signed(headers, left);
        buffer_append_slice(headers, SLICE("\r\n"));
    }
    value content = value_take(rest);
    http_response response = {.status = 304, .headers = buffer_slice(headers)};
    if (result == RESULT_DONE) {
        response.status = 200;
        response.content_type = CONTENT_BYTES;
        response.body = ticket.head_only ? (slice){NULL, (size_t)content.integer} : content.bytes;
        response.source = api->source;
    }
    http_respond(ticket, &response);
}

void handle_get_key(void *context, const http_request *request) {
    if (!check_key(request))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_FETCH);
    put_conditions(op, request);
    command_put_number(&op->commands.own, !request->ticket.head_only);
    api_client_submit(request, op, write_value);
}

static void write_stored(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)first;
    int64_t result = value_take(rest).integer;
    if (result == RESULT_FAILED) {
        write_failed_condition(ticket);
        return;
    }
    buffer *headers = start_headers(api, (uint64_t)value_take(rest).integer);
    http_respond(ticket, &(http_response){.status = result == RESULT_CREATED ? 201 : 204,
                                          .headers = buffer_slice(headers)});
}

void handle_put_key(void *context, const http_request *request) {
    millis ttl;
    if (!check_write(context, request) || !read_ttl(request, &ttl))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_STORE);
    /* With room for what follows it, a value is not moved again. */
    buffer_reserve(&op->commands.own, (request->source ? 0 : request->body.size) + 64);
    rope_put_bytes(&op->commands, request->body, request->source);
    put_conditions(op, request);
    command_put_number(&op->commands.own, (uint64_t)ttl);
    api_client_submit(request, op, write_stored);
}

static void write_removed(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)api, (void)rest;
    if (first.type == VALUE_NIL)
        write_not_found(ticket);
    else if (first.integer == RESULT_FAILED)
        write_failed_condition(ticket);
    else
        http_respond(ticket, &(http_response){.status = 204});
}

void handle_delete_key(void *context, const http_request *request) {
    if (!check_write(context, request))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_REMOVE);
    put_conditions(op, request);
    api_client_submit(request, op, write_removed);
}
