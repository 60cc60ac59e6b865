/* /v1/counters/{key}. */
#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "common/base/units.h"

static bool read_integer(const http_request *request, const char *name, int64_t *number) {
    slice text = http_query(request, name);
    if (!text.data || parse_signed(text, number))
        return true;
    http_respond_error(request->ticket, 400, "bad_request", "%s must be a 64-bit integer", name);
    return false;
}

void handle_count(void *context, const http_request *request) {
    int64_t by = 1, at_least = INT64_MIN;
    millis ttl;
    if (!check_write(context, request) || !check_unconditional(request) ||
        !read_integer(request, "by", &by) || !read_integer(request, "at_least", &at_least) ||
        !read_duration(request, "ttl", &ttl))
        return;
    operation *op = api_client_prepare(context, request, COMMAND_COUNTER);
    command_put_number(&op->commands.own, (uint64_t)by);
    command_put_number(&op->commands.own, (uint64_t)at_least);
    command_put_number(&op->commands.own, (uint64_t)ttl);
    api_client_submit(request, op, write_integer);
}
