#include "tests/unit/common/site.h"

#include "common/base/alloc.h"

#include <sys/socket.h>

static void say_ok(void *context, const http_request *request) {
    (void)context;
    http_respond_text(request->ticket, 200, "ok");
}

static void echo(void *context, const http_request *request) {
    site *s = context;
    s->handled++;
    const slice parts[] = {
        SLICE("<"), request->parameter, SLICE("|"), http_query(request, "a"),
        SLICE("|"), request->body,      SLICE(">"),
    };
    buffer body = {0};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        buffer_append_slice(&body, parts[i]);
    http_respond(request->ticket, &(http_response){200, .body = buffer_slice(&body)});
    buffer_free(&body);
}

static void keep_ticket(void *context, const http_request *request) {
    site *s = context;
    s->tickets[s->ticket_count++] = request->ticket;
    s->last_peer = request->peer;
    http_peer_set_state(request->peer, s);
}

static void send_large(void *context, const http_request *request) {
    site *s = context;
    s->handled++;
    http_peer_set_state(request->peer, s);
    char *body = memset(xmalloc(MIB), 'x', MIB);
    http_respond(request->ticket, &(http_response){200, .body = {body, MIB}});
    free(body);
}

static void begin_stream(void *context, const http_request *request) {
    http_stream_begin(request->ticket, "text/event-stream");
    keep_ticket(context, request);
}

static const http_route routes[] = {
    {METHOD_GET, "/health", HTTP_OPEN, .handler = say_ok},
    {METHOD_GET | METHOD_PUT | METHOD_POST, "/echo/{key...}", HTTP_CLIENT, .handler = echo,
     .query = "a b", .body = HTTP_BODY_VALUE},
    {METHOD_GET, "/later", HTTP_CLIENT, .handler = keep_ticket},
    {METHOD_GET, "/large", HTTP_CLIENT, .handler = send_large},
    {METHOD_GET, "/stream", HTTP_CLIENT, .handler = begin_stream},
    {METHOD_GET, "/metrics", HTTP_MONITOR, .handler = say_ok},
    {METHOD_GET, "/admin/{id}/act", HTTP_CLUSTER, .handler = echo},
};

static void on_closed(void *context, void *state) {
    site *s = context;
    ck_assert_ptr_eq(state, s);
    s->peers_closed++;
}

site *site_start(http_server_options options) {
    site *s = xcalloc(1, sizeof *s);
    s->loop = loop_new();
    options.listen = LOOPBACK;
    options.routes = routes;
    options.route_count = COUNT_OF(routes);
    options.context = s;
    options.closed = on_closed;
    failure why;
    s->server = http_server_new(s->loop, &options, &why);
    ck_assert_msg(s->server, "%s", why.text);
    return s;
}

void site_stop(site *s) {
    http_server_free(s->server);
    loop_free(s->loop);
    free(s);
}

raw_client site_connect(site *s) {
    return raw_connect(s->loop, http_server_address(s->server));
}

void site_expect(site *s, const char *sent, const char *expected) {
    raw_client client = site_connect(s);
    raw_send(&client, slice_of(sent));
    shutdown(client.fd, SHUT_WR);
    const char *got = raw_await_end(&client);
    ck_assert_msg(strstr(got, expected), "sent '%.300s', expected '%.300s', got '%.600s'", sent,
                  expected, got);
    raw_close(&client);
}
