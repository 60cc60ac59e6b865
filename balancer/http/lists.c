/* /v1/lists/{key}. */
#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"

static void write_elements(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)api;
    buffer body = {0};
    buffer_append_slice(&body, SLICE("["));
    for (int64_t i = 0; i < first.integer && !rest->failed; i++)
        put_array_string(&body, value_take(rest).bytes, i == 0);
    buffer_append_slice(&body, SLICE("]\n"));
    respond_with_json(ticket, &body);
}

void handle_get_list(void *context, const http_request *request) {
    if (!check_key(request))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_LRANGE);
    put_bytes(&op->commands.own, SLICE("0"));
    put_bytes(&op->commands.own, SLICE("-1"));
    api_client_submit(request, op, write_elements);
}

void handle_push_element(void *context, const http_request *request) {
    if (!check_write(context, request) || !check_unconditional(request))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_RPUSH);
    rope_put_bytes(&op->commands, request->body, request->source);
    api_client_submit(request, op, write_integer);
}

void handle_remove_elements(void *context, const http_request *request) {
    if (!check_write(context, request) || !check_unconditional(request))
        return;
    slice element = http_query(request, "value");
    if (!element.data) {
        http_respond_error(request->ticket, 400, "bad_request",
                           "value must say which elements to remove; to remove the whole list, "
                           "DELETE it under /v1/keys");
        return;
    }
    operation *op = api_client_prepare(context, request, COMMAND_LREM);
    put_bytes(&op->commands.own, SLICE("0"));
    put_bytes(&op->commands.own, element);
    api_client_submit(request, op, write_integer);
}
