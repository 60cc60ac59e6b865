#include "common/http/peer.h"

#include "common/base/alloc.h"
#include "common/base/scan.h"

enum {
    MOST_UNSENT = 1 * MIB,
    /* However steadily it trickles, a head may take only this many times the patience. */
    HEAD_PATIENCES = 2,
};

_Static_assert(HTTP_MAX_OPEN < OUTBOX_WINDOW, "the outbox holds every open request, and a refusal");

static void begin_reading(http_peer *peer) {
    http_server *server = peer->server;
    if (server->spare_count > 0) {
        peer->reading = server->spares[--server->spare_count];
        return;
    }
    peer->reading = xcalloc(1, sizeof(reading));
    http_parser_reset(&peer->reading->parser);
}

void reading_free(reading *r) {
    http_parser_free(&r->parser);
    buffer_free(&r->decoded);
    free(r);
}

static void recycle(http_server *server, reading *r) {
    if (server->spare_count == SPARE_READINGS) {
        reading_free(r);
        return;
    }
    http_parser_reset(&r->parser);
    r->began = 0;
    r->continue_owed = false;
    server->spares[server->spare_count++] = r;
}

void peer_end_reading(http_peer *peer) {
    if (peer->reading)
        recycle(peer->server, peer->reading);
    peer->reading = NULL;
}

http_ticket peer_issue_ticket(http_peer *peer, bool last) {
    const http_parser *p = peer->reading ? &peer->reading->parser : NULL;
    bool has_head = p && p->has_head;
    last |= peer->is_guest;
    peer->closing |= last;
    return (http_ticket){
        .server = peer->server,
        .serial = peer->serial,
        .slot = peer->slot,
        .sequence = peer->outbox.issued++,
        .head_only = has_head && p->request.method == METHOD_HEAD,
        .old_version = has_head && p->old_version,
        .last = last,
    };
}

static bool is_between_requests(const http_peer *peer) {
    return !peer->reading && !peer->backlog && peer->skipping == 0;
}

bool peer_ends_with(http_peer *peer, http_ticket ticket) {
    if (peer->server->draining && is_between_requests(peer) &&
        ticket.sequence + 1 == peer->outbox.issued) {
        peer->closing = true;
        return true;
    }
    return ticket.last;
}

size_t http_peer_unsent(const http_peer *peer) {
    return connection_unsent(peer->connection) + buffer_size(&peer->outbox.held);
}

/* A request that has begun may finish: only the owner's pause stops that. */
static bool must_wait(const http_peer *peer) {
    if (peer->paused)
        return true;
    size_t most_unsent = peer->account ? peer->account->budget->floor : MOST_UNSENT;
    return !peer->reading && !peer->closing &&
           (outbox_open(&peer->outbox) >= peer->server->options.max_open ||
            http_peer_unsent(peer) > most_unsent);
}

void peer_advance(http_peer *peer) {
    if (!must_wait(peer))
        connection_resume(peer->connection);
    if (outbox_open(&peer->outbox) > 0)
        return;
    if (peer->closing || (peer->server->grace_over && is_between_requests(peer))) {
        peer->closing = true;
        connection_finish(peer->connection);
    } else if (peer->reading && peer->reading->continue_owed) {
        peer->reading->continue_owed = false;
        buffer_append_slice(connection_output(peer->connection),
                            SLICE("HTTP/1.1 100 Continue\r\n\r\n"));
    }
}

static void dispatch(http_peer *peer) {
    reading *r = peer->reading;
    http_request *request = &r->parser.request;
    request->peer = peer;
    request->ticket = peer_issue_ticket(peer, !r->parser.keep_alive);
    peer->reading = NULL;
    if (r->parser.chunked && request->body.size >= LARGE_SIZE)
        request->source = blob_adopt(&r->parser.chunks);
    else
        request->source = blob_retain(connection_share_input(peer->connection, request->body.size));
    request->route->handler(peer->server->options.context, request);
    blob_release(request->source);
    recycle(peer->server, r);
}

static void await_more(http_peer *peer) {
    reading *r = peer->reading;
    millis now = loop_now(peer->server->loop);
    if (r->parser.has_head) {
        connection_expect_message(peer->connection, r->parser.content_length);
        r->continue_owed |= r->parser.expects_continue;
        r->parser.expects_continue = false;
    } else if (!r->began) {
        r->began = now;
    } else if (now - r->began > HEAD_PATIENCES * peer->server->options.patience) {
        http_respond_error(peer_issue_ticket(peer, true), 408, "too_slow",
                           "the request's head took too long to arrive");
        peer_end_reading(peer);
    }
}

/* False if it needs more input. */
static bool read_request(http_peer *peer, slice *input) {
    http_parser *p = &peer->reading->parser;
    parse_step step = http_parser_feed(p, input);
    if (step == PARSE_HEAD && admit_request(peer))
        step = http_parser_feed(p, input);
    switch (step) {
    case PARSE_MORE:
        await_more(peer);
        return false;
    case PARSE_WHOLE:
        peer->backlog = input->size > 0;
        dispatch(peer);
        break;
    case PARSE_FAILED:
        refuse_unparsed(peer);
        peer_end_reading(peer);
        break;
    case PARSE_HEAD: /* and refused */
        peer_end_reading(peer);
        break;
    }
    return true;
}

/* A refused body, and the empty lines that some clients send after a request. */
static void skip_to_request(http_peer *peer, slice *input) {
    size_t size = MIN(peer->skipping, input->size);
    peer->skipping -= size;
    while (size < input->size && (input->data[size] == '\r' || input->data[size] == '\n'))
        size++;
    *input = slice_after(*input, size);
}

static size_t on_received(void *context, slice input) {
    http_peer *peer = context;
    slice rest = input;
    do {
        if (!peer->reading)
            skip_to_request(peer, &rest);
        peer->backlog = rest.size > 0;
        if (!peer->backlog || peer->closing)
            break;
        if (must_wait(peer)) {
            connection_pause(peer->connection);
            break;
        }
        if (!peer->reading)
            begin_reading(peer);
    } while (read_request(peer, &rest) && peer->connection);

    if (!peer->connection) {
        server_remove_peer(peer);
        return input.size - rest.size;
    }
    connection_set_gathered(peer->connection,
                            peer->reading ? http_parser_holdings(&peer->reading->parser) : 0);
    connection_expect_input(peer->connection,
                            !peer->closing && (peer->reading || peer->skipping > 0));
    peer_advance(peer);
    return peer->closing ? input.size : input.size - rest.size;
}

static void on_ended(void *context) {
    http_peer *peer = context;
    if (peer->streaming)
        peer_end_stream(peer);
    if (peer->reading)
        http_respond_error(peer_issue_ticket(peer, true), 400, "bad_request",
                           "the connection was shut in the middle of a request");
    peer_end_reading(peer);
    peer->closing = true;
    peer_advance(peer);
}

static void on_drained(void *context) {
    http_peer *peer = context;
    const http_server_options *options = &peer->server->options;
    if (peer->state && options->drained)
        options->drained(options->context, peer->state);
    peer_advance(peer);
}

static void on_closed(void *context, const char *reason) {
    (void)reason;
    server_remove_peer(context);
}

static void on_crowded_out(void *context) {
    http_peer *peer = context;
    if (!peer->closing)
        http_respond_error(peer_issue_ticket(peer, true), 503, "out_of_memory", "%s",
                           CROWDED_OUT_TEXT);
    peer_end_reading(peer);
}

const connection_handlers peer_handlers = {on_received, on_ended, on_drained, on_closed,
                                           on_crowded_out};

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
