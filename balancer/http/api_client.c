#include "balancer/http/api_client.h"

#include "balancer/http/idempotency.h"
#include "common/base/alloc.h"
#include "common/base/percent.h"
#include "common/base/units.h"

typedef struct {
    http_ticket ticket;
    reply_writer *write; /* NULL for a step of the scan */
    bool is_fill;
} note;

typedef struct {
    fill_read read;
    note asked;
    int64_t started;
    size_t counted; /* in the budget */
} fill_request;

typedef struct {
    http_api *api;
    http_peer *peer;
    session session;

    ring_scan *scan; /* the request in hand, if it is a listing */
    scan_writer *write_scan;
    http_ticket scan_ticket;
    int64_t scan_started;
    size_t scan_counted; /* in the budget */

    fill_request *fill; /* the request in hand, if it is one */
} api_client;

_Static_assert(sizeof(note) <= OPERATION_NOTE_SIZE, "a note travels with its operation");

static const struct {
    const char *error;
    int status;
    const char *code, *message;
} node_errors[] = {
    {ERROR_WRONG_TYPE, 409, "wrong_type",
     "the key holds another type: use /v1/lists for a list, /v1/keys for a value, and the Redis "
     "port for the others"},
    {ERROR_NOT_INTEGER, 409, "wrong_type",
     "the key's value is not a 64-bit integer: delete it, or count under another key"},
    {ERROR_OVERFLOW, 409, "overflow", "the counter would leave the range of a 64-bit integer"},
    {ERROR_TOO_LARGE, 413, "too_large",
     "the value would be larger than --max-value, or the list than its node's memory"},
    {ERROR_OUT_OF_MEMORY, 507, "out_of_memory",
     "the cluster is full, and --evict leaves nothing to evict: delete keys, or add a node"},
    {ERROR_NAME_REUSED, 422, "idempotency_key_reused",
     "that Idempotency-Key came with another method, query or body; use a new one"},
    {ERROR_TOO_MANY_NAMES, 429, "too_many_idempotency_keys",
     "Idempotency-Keys of the last 5 minutes fill their eighth of a node, so nothing was changed; "
     "try again later, or give the nodes more memory"},
};

static void write_node_error(http_ticket ticket, slice error) {
    for (size_t i = 0; i < COUNT_OF(node_errors); i++) {
        if (slice_equal(error, slice_of(node_errors[i].error))) {
            http_respond_error(ticket, node_errors[i].status, node_errors[i].code, "%s",
                               node_errors[i].message);
            return;
        }
    }
    http_respond_error(ticket, 400, "refused", "the node refused it: %.*s", (int)error.size,
                       error.data);
}

/* Counts the request. False, having answered it, if no node did. */
static bool conclude(api_client *c, http_ticket ticket, operation_fate fate, int64_t started) {
    balancer *b = c->api->balancer;
    count_request(&b->http_counts, fate, loop_steady_micros(b->loop) - started);
    if (fate == FATE_NOT_APPLIED)
        http_respond_error(ticket, 503, "unavailable", FATE_NOT_APPLIED_TEXT);
    else if (fate == FATE_UNKNOWN)
        http_respond_error(ticket, 504, "outcome_unknown", FATE_UNKNOWN_TEXT);
    return fate == FATE_ANSWERED;
}

static void take_step(api_client *c, operation_fate fate, slice values) {
    ring_scan *scan = c->scan;
    ring_scan_take_step(scan, fate, values, hashing_of(&c->api->balancer->router->settings));
    session_count_replies(&c->session, &c->scan_counted,
                          scan->finished ? 0 : buffer_size(&scan->keys));
    if (!scan->finished)
        return;
    if (conclude(c, c->scan_ticket, scan->fate, c->scan_started)) {
        if (scan->error)
            write_node_error(c->scan_ticket, slice_of(scan->error));
        else
            c->write_scan(c->scan_ticket, scan);
    }
    ring_scan_free(scan);
    c->scan = NULL;
}

static void write_reply(api_client *c, note asked, slice values) {
    decoder rest = {.rest = values};
    value first = value_take(&rest);
    if (first.type == VALUE_ERROR)
        write_node_error(asked.ticket, first.bytes);
    else
        asked.write(c->api, asked.ticket, first, &rest);
}

static void end_fill(api_client *c) {
    session_count_requests(&c->session, &c->fill->counted, 0);
    fill_read_close(&c->fill->read);
    free(c->fill);
    c->fill = NULL;
}

static void take_fill_read(api_client *c, operation_fate fate, slice values) {
    if (!fill_read_take(c->api->fills, &c->fill->read, fate, values))
        return;
    c->api->fill_token = c->fill->read.token;
    if (conclude(c, c->fill->asked.ticket, fate, c->fill->started))
        write_reply(c, c->fill->asked, values);
    c->api->fill_token = 0;
    end_fill(c);
}

static void advance_fill(api_client *c) {
    fill_request *fill = c->fill;
    if (fill->read.phase == FILL_READ_DUE) {
        operation *op = session_prepare(&c->session);
        memcpy(op->note, &fill->asked, sizeof(note));
        fill_read_submit(&fill->read, &c->session, op);
    } else if (fill->read.phase == FILL_TIMED_OUT) {
        count_request(&c->api->balancer->http_counts, FATE_NOT_APPLIED,
                      loop_steady_micros(c->api->balancer->loop) - fill->started);
        http_respond_error(fill->asked.ticket, 503, "unavailable",
                           "another client is computing this value, and has not stored it within "
                           "--request-timeout; try again");
        end_fill(c);
    } else if (fill->read.phase == FILL_REFUSED) {
        http_respond_error(
            fill->asked.ticket, 429, "too_many_fills",
            "fill tokens and Idempotency-Keys take their eighth of a node; try again "
            "later, ask for shorter fills, or give the nodes more memory");
        end_fill(c);
    }
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    api_client *c = context;
    note asked;
    memcpy(&asked, op->note, sizeof asked);
    size_t before = http_peer_unsent(c->peer);
    c->api->source = source;
    c->api->operation = op;
    if (asked.is_fill)
        take_fill_read(c, op->fate, values);
    else if (!asked.write)
        take_step(c, op->fate, values);
    else if (conclude(c, asked.ticket, op->fate, op->started))
        write_reply(c, asked, values);
    size_t after = http_peer_unsent(c->peer);
    return after - MIN(before, after);
}

static void carry_on(void *context) {
    api_client *c = context;
    if (c->scan && session_idle(&c->session)) {
        operation *op = session_prepare(&c->session);
        ring_scan_put_step(c->scan, op);
        session_submit(&c->session, op);
    }
    if (c->fill)
        advance_fill(c);
    if (!c->scan && !c->fill && session_takes_request(&c->session))
        http_peer_resume(c->peer);
    else
        http_peer_pause(c->peer);
}

static api_client *api_client_of(http_api *api, const http_request *request) {
    static const session_handlers handlers = {deliver, carry_on};
    api_client *c = http_peer_state(request->peer);
    if (c)
        return c;
    c = xmalloc(sizeof *c);
    *c = (api_client){.api = api, .peer = request->peer};
    session_open(&c->session, api->balancer->router, http_peer_account(c->peer), &handlers, c);
    http_peer_set_state(request->peer, c);
    return c;
}

operation *api_client_prepare(http_api *api, const http_request *request, command_id id) {
    const command *what = command_by_id(id);
    operation *op = session_prepare(&api_client_of(api, request)->session);
    operation_put_command(op, what, 0, (uint32_t)abs(what->arity) - 1);
    put_bytes(&op->commands.own, request->parameter);
    return op;
}

void api_client_submit(const http_request *request, operation *op, reply_writer *write) {
    api_client *c = http_peer_state(request->peer);
    memcpy(op->note, &(note){request->ticket, .write = write}, sizeof(note));
    if (operation_writes(op))
        idempotency_wrap(request, op);
    session_submit(&c->session, op);
    if (!session_takes_request(&c->session))
        http_peer_pause(c->peer);
}

static bool may_have_gone(void *context) {
    const api_client *c = context;
    return http_peer_has_ended(c->peer);
}

void api_client_fill(const http_request *request, operation *op, reply_writer *write,
                     millis duration, millis early) {
    api_client *c = http_peer_state(request->peer);
    router *r = c->session.router;
    c->fill = xmalloc(sizeof *c->fill);
    *c->fill = (fill_request){
        .read = {.duration = duration,
                 early,
                 router_now(r) + r->settings.request_timeout,
                 carry_on,
                 may_have_gone,
                 c},
        .asked = {request->ticket, write, true},
        .started = op->started,
    };
    buffer_append_slice(&c->fill->read.command, buffer_slice(&op->commands.own));
    operation_return(&r->pool, op);
    session_count_requests(&c->session, &c->fill->counted,
                           sizeof *c->fill + c->fill->read.command.capacity);
    carry_on(c);
}

void api_client_scan(http_api *api, const http_request *request, const scan_plan *plan,
                     scan_writer *write) {
    api_client *c = api_client_of(api, request);
    c->scan = ring_scan_new(plan);
    c->write_scan = write;
    c->scan_ticket = request->ticket;
    c->scan_started = loop_steady_micros(api->balancer->loop);
    carry_on(c);
}

void api_client_drained(void *api, void *state) {
    (void)api;
    api_client *c = state;
    session_drained(&c->session);
}

void api_client_closed(void *api, void *state) {
    (void)api;
    api_client *c = state;
    if (c->fill)
        end_fill(c);
    session_close(&c->session);
    ring_scan_free(c->scan);
    free(c);
}

bool check_key(const http_request *request) {
    if (request->parameter.size <= KEY_MAX_SIZE)
        return true;
    http_respond_error(request->ticket, 414, "key_too_long",
                       "the key has %zu bytes, and the limit is %zu", request->parameter.size,
                       KEY_MAX_SIZE);
    return false;
}

bool check_write(const http_api *api, const http_request *request) {
    return check_key(request) && idempotency_check(request) &&
           (!http_header(request, "Idempotency-Key").data ||
            check_protocol(api, request, PROTOCOL_EXACTLY_ONCE, "Idempotency-Key"));
}

bool check_protocol(const http_api *api, const http_request *request, unsigned protocol,
                    const char *what) {
    const ring *ring = api->balancer->router->ring;
    failure why;
    if (!ring || ring_speaks(ring, protocol, &why))
        return true;
    http_respond_error(request->ticket, 503, "unavailable", "%s is %s", what, why.text);
    return false;
}

bool check_unconditional(const http_request *request) {
    if (!http_header(request, "If-Match").data && !http_header(request, "If-None-Match").data)
        return true;
    http_respond_error(request->ticket, 400, "bad_request",
                       "If-Match and If-None-Match work only under /v1/keys");
    return false;
}

bool read_duration(const http_request *request, const char *name, millis *duration) {
    slice text = http_query(request, name);
    *duration = 0;
    if (!text.data || (parse_duration(text, duration) && *duration > 0))
        return true;
    http_respond_error(request->ticket, 400, "bad_request",
                       "%s must be a duration above zero, such as 500ms, 30s, 5m, 2h or 1d", name);
    return false;
}

void write_integer(http_api *api, http_ticket ticket, value first, decoder *rest) {
    (void)rest;
    buffer *text = &api->scratch;
    buffer_clear(text);
    buffer_append_signed(text, first.integer);
    http_respond(ticket, &(http_response){200, CONTENT_TEXT, .body = buffer_slice(text)});
}

void respond_with_json(http_ticket ticket, buffer *text) {
    slice body = buffer_slice(text);
    blob *source = body.size >= LARGE_SIZE ? blob_adopt(text) : NULL;
    http_respond(ticket, &(http_response){200, CONTENT_JSON, .body = body, .source = source});
    blob_release(source);
    buffer_free(text);
}

void put_array_string(buffer *out, slice bytes, bool first) {
    buffer_append_slice(out, first ? SLICE("\"") : SLICE(",\""));
    percent_encode(out, bytes);
    buffer_append_slice(out, SLICE("\""));
}
