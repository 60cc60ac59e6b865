#include "common/http/reader.h"

#include "common/base/text.h"
#include "common/http/admission.h"
#include "common/http/response.h"

/* However steadily it trickles, a head may take only this many times the patience. */
#define HEAD_PATIENCES 2

static void dispatch(http_peer *peer) {
    reading *r = peer->reading;
    http_request *request = &r->parser.request;
    request->peer = peer;
    request->is_partial = false;
    request->ticket = peer_issue_ticket(peer, !r->parser.keep_alive);
    peer->reading = NULL;
    if (r->parser.chunked && request->body.size >= LARGE_SIZE)
        request->source = blob_adopt(&r->parser.chunks);
    else
        request->source = blob_retain(connection_share_input(peer->connection, request->body.size));
    request->route->handler(peer->server->options.context, request);
    blob_release(request->source);
    reading_recycle(peer->server, r);
}

static void pass_piece(http_peer *peer) {
    http_request *request = &peer->reading->parser.request;
    request->peer = peer;
    request->is_partial = true;
    request->route->handler(peer->server->options.context, request);
}

static void await_more(http_peer *peer) {
    reading *r = peer->reading;
    millis now = loop_now(peer->server->loop);
    if (r->parser.has_head) {
        if (r->parser.streams)
            pass_piece(peer);
        else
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
        if (peer_must_wait(peer)) {
            connection_pause(peer->connection);
            break;
        }
        if (!peer->reading)
            peer_begin_reading(peer);
    } while (read_request(peer, &rest) && peer->connection);

    if (!peer->connection) {
        peer_remove(peer);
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
    if (peer->reading && !peer->closing)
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
    peer_remove(context);
}

static void on_crowded_out(void *context) {
    http_peer *peer = context;
    if (!peer->closing)
        http_respond_error(peer_issue_ticket(peer, true), 503, "out_of_memory", "%s",
                           CROWDED_OUT_TEXT);
    peer_end_reading(peer);
}

const connection_handlers reader_handlers = {on_received, on_ended, on_drained, on_closed,
                                             on_crowded_out};
