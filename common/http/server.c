#include "common/http/server.h"

#include "common/base/alloc.h"
#include "common/http/admission.h"
#include "common/http/reader.h"
#include "common/program/metrics.h"

#include <stdio.h>

enum {
    DEFAULT_MAX_VALUE = 16 * MIB,
    /* A busy client is often between two requests. Given a moment it sends the next, and learns
     * from the answer that the connection ends, where a close would have failed that request. */
    DRAIN_GRACE = 250,
};

static const metric connections_metric = {"http_connections", METRIC_GAUGE, 0,
                                          "Open HTTP connections."};
static const metric responses_metric = {"http_responses_total", METRIC_COUNTER, 0,
                                        "HTTP responses, by status code."};

#define TLS_FIGURE(name) offsetof(tls_figures, name)

static const metric tls_metrics[] = {
    {"tls_certificate_expiry_timestamp_seconds", METRIC_GAUGE, TLS_FIGURE(expiry),
     "When the certificate in use, or one of its chain, expires."},
    {"tls_files_unusable", METRIC_GAUGE, TLS_FIGURE(is_outdated),
     "1 while the TLS files have been replaced by bad ones, and the old ones are in use."},
    {"tls_handshakes_total", METRIC_COUNTER, TLS_FIGURE(handshakes),
     "Handshakes that clients completed."},
    {"tls_failed_handshakes_total", METRIC_COUNTER, TLS_FIGURE(failed_handshakes),
     "Handshakes that were refused or given up, plain clients included."},
};

static const char plain_refusal[] =
    "HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n"
    "{\"error\":\"tls_required\",\"message\":\"this port speaks only TLS: use https://, and give "
    "every process --tls-cert\"}\n";

static void make_slot(http_server *server, size_t slot) {
    if (slot < server->slot_count)
        return;
    size_t count = 2 * slot + 1;
    server->peers = xrealloc(server->peers, count * sizeof(http_peer *));
    while (server->slot_count < count)
        server->peers[server->slot_count++] = NULL;
}

static void on_accepted(void *context, transport client) {
    http_server *server = context;
    http_peer *peer = xmalloc(sizeof *peer);
    *peer = (http_peer){
        .server = server,
        .connection = connection_new(server->loop, client, &reader_handlers, peer),
        .lacks_certificate = transport_lacks_certificate(&client),
        .serial = ++server->last_serial,
        .slot = (uint32_t)client.fd,
    };
    connection_set_patience(peer->connection, server->options.patience);
    make_slot(server, peer->slot);
    server->peers[peer->slot] = peer;
    server->peer_count++;
    if (server->options.budget)
        peer->account = connection_meter(peer->connection, server->options.budget);
    admit_connection(peer);
}

static void drop_peer(http_peer *peer) {
    connection *c = peer->connection;
    peer_remove(peer);
    connection_close(c);
}

static void on_drain_timer(void *context) {
    http_server *server = context;
    server->grace_over = true;
    for (size_t slot = 0; slot < server->slot_count; slot++) {
        http_peer *peer = server->peers[slot];
        if (!peer)
            continue;
        bool was_closing = peer->closing;
        if (peer->streaming)
            peer_end_stream(peer);
        peer_advance(peer);
        /* An idle client has no answer to lose, and might not notice a gentle close for long. */
        if (peer->closing && !was_closing && http_peer_unsent(peer) == 0)
            drop_peer(peer);
    }
    loop_callback *done = server->drain_done;
    if (server->peer_count == 0 && done) {
        server->drain_done = NULL;
        done(server->drain_context);
    }
}

void http_server_drain(http_server *server, loop_callback *done, void *context) {
    listener_free(server->listener);
    server->listener = NULL;
    server->draining = true;
    server->drain_done = done;
    server->drain_context = context;
    timer_start(server->drain_timer, server->peer_count > 0 ? DRAIN_GRACE : 0);
}

http_server *http_server_new(loop *l, const http_server_options *options, failure *why) {
    if (!access_check_listener(&options->access, &options->listen, why))
        return NULL;
    http_server *server = xcalloc(1, sizeof *server);
    /* The master and probes come to a balancer's port too, and have no client's certificate. */
    certificate_demand demand =
        options->access.serves_clients ? CERTIFICATE_ASKED : CERTIFICATE_IGNORED;
    server->listener = listener_new(l, &options->listen,
                                    (acceptor){on_accepted, server, demand, plain_refusal}, why);
    if (!server->listener) {
        free(server);
        return NULL;
    }
    server->loop = l;
    server->options = *options;
    server->options.listen = *listener_address(server->listener);
    server->options.max_open = MIN(MAX(options->max_open, 1), HTTP_MAX_OPEN);
    server->options.patience = options->patience ? options->patience : HTTP_PATIENCE;
    server->loopback = address_is_loopback(&options->listen) ? &server->options.listen : NULL;
    server->max_value = DEFAULT_MAX_VALUE;
    server->drain_timer = timer_new(l, on_drain_timer, server);
    server->guest_timer = timer_new(l, admission_tend_guests, server);
    return server;
}

void http_server_free(http_server *server) {
    if (!server)
        return;
    listener_free(server->listener);
    for (size_t slot = 0; slot < server->slot_count; slot++)
        if (server->peers[slot])
            drop_peer(server->peers[slot]);
    while (server->spare_count > 0)
        reading_free(server->spares[--server->spare_count]);
    timer_free(server->drain_timer);
    timer_free(server->guest_timer);
    free(server->peers);
    free(server);
}

const address *http_server_address(const http_server *server) {
    return &server->options.listen;
}

loop *http_server_loop(const http_server *server) {
    return server->loop;
}

void http_server_serve_locally(http_server *server, const address *advertised) {
    listener_serve_locally(server->listener, advertised);
}

void http_server_set_max_value(http_server *server, size_t size) {
    server->max_value = size;
}

void http_server_write_metrics(const http_server *server, buffer *out) {
    if (loop_tls(server->loop))
        metrics_write(out, tls_metrics, COUNT_OF(tls_metrics),
                      tls_figures_of(loop_tls(server->loop)));
    metrics_write(out, &connections_metric, 1, &(uint64_t){server->peer_count});
    metric_write_heading(out, &responses_metric);
    for (int status = 0; status < STATUS_LIMIT; status++) {
        if (server->responses[status] == 0)
            continue;
        char code[12];
        snprintf(code, sizeof code, "%d", status);
        metric_write_sample(out, &responses_metric, &server->responses[status],
                            &(metric_label){"code", code}, 1);
    }
}

bool http_peer_has_ended(const http_peer *peer) {
    return connection_peer_has_ended(peer->connection);
}

size_t http_peer_unsent(const http_peer *peer) {
    return peer_unsent(peer);
}

account *http_peer_account(const http_peer *peer) {
    return peer->account;
}

void *http_peer_state(const http_peer *peer) {
    return peer->state;
}

void http_peer_set_state(http_peer *peer, void *state) {
    peer->state = state;
    connection_allow_read_ahead(peer->connection);
}

void http_peer_pause(http_peer *peer) {
    peer->paused = true;
    connection_pause(peer->connection);
}

void http_peer_resume(http_peer *peer) {
    if (!peer->paused)
        return;
    peer->paused = false;
    if (peer->reading)
        peer->reading->began = 0;
    peer_advance(peer);
}

http_ticket http_peer_refuse_rest(http_peer *peer) {
    return peer_issue_ticket(peer, true);
}

connection *http_upgrade(const http_request *request, const char *protocol,
                         const connection_handlers *handlers, void *context) {
    http_peer *peer = request->peer;
    if (outbox_open(&peer->outbox) > 1) {
        http_respond_error(request->ticket, 400, "bad_request", "an upgrade cannot be pipelined");
        return NULL;
    }
    connection *c = peer->connection;
    buffer_printf(connection_output(c),
                  "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n",
                  protocol);
    peer->server->responses[101]++;
    peer->outbox.sent++;
    peer->connection = NULL;
    connection_hand_over(c, handlers, context);
    return c;
}
