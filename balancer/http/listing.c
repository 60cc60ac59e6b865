/* /v1/keys: the keys, a page at a time. */
#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "common/base/units.h"

enum {
    DEFAULT_LIMIT = 1000
};

static void write_page(http_ticket ticket, const ring_scan *finished) {
    buffer body = {0};
    buffer_append_slice(&body, SLICE("{\"keys\":["));
    decoder keys = {.rest = buffer_slice(&finished->keys)};
    for (uint64_t i = 0; i < finished->found; i++)
        put_array_string(&body, take_bytes(&keys), i == 0);
    buffer_append_slice(&body, SLICE("],\"cursor\":\""));
    buffer_append_unsigned(&body, finished->plan.cursor);
    buffer_append_slice(&body, SLICE("\"}\n"));
    respond_with_json(ticket, &body);
}

/* As in the template `?prefix=&suffix=&cursor=&limit=`, an empty parameter is one not given. */
static bool read_number(const http_request *request, const char *name, uint64_t *number) {
    slice text = http_query(request, name);
    return text.size == 0 || parse_unsigned(text, number);
}

void handle_list_keys(void *context, const http_request *request) {
    scan_plan plan = {
        .kind = COMMAND_SCAN_STEP,
        .limit = DEFAULT_LIMIT,
        .key_types = KEY_TYPE_ANY,
        .pattern = SLICE("*"),
        .prefix = http_query(request, "prefix"),
        .suffix = http_query(request, "suffix"),
    };
    if (!read_number(request, "cursor", &plan.cursor) || plan.cursor > CURSOR_MAX)
        http_respond_error(request->ticket, 400, "bad_request",
                           "cursor must be 0, or the cursor of an earlier page");
    else if (!read_number(request, "limit", &plan.limit) || plan.limit == 0)
        http_respond_error(request->ticket, 400, "bad_request",
                           "limit must be a whole number above zero");
    else
        api_client_scan(context, request, &plan, write_page);
}
