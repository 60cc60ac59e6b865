#include "common/http/server_connection.h"

#include "common/base/alloc.h"

enum {
    MOST_UNSENT = 1 * MIB,
};

_Static_assert(HTTP_MAX_OPEN < OUTBOX_WINDOW, "the outbox holds every open request, and a refusal");

void peer_begin_reading(http_peer *peer) {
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

void reading_recycle(http_server *server, reading *r) {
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
        reading_recycle(peer->server, peer->reading);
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

size_t peer_unsent(const http_peer *peer) {
    return connection_unsent(peer->connection) + buffer_size(&peer->outbox.held);
}

bool peer_must_wait(const http_peer *peer) {
    if (peer->paused)
        return true;
    size_t most_unsent = peer->account ? peer->account->budget->floor : MOST_UNSENT;
    return !peer->reading && !peer->closing &&
           (outbox_open(&peer->outbox) >= peer->server->options.max_open ||
            peer_unsent(peer) > most_unsent);
}

void peer_advance(http_peer *peer) {
    if (!peer_must_wait(peer))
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

http_peer *peer_find(http_ticket ticket) {
    http_peer *peer = ticket.server ? ticket.server->peers[ticket.slot] : NULL;
    return peer && peer->serial == ticket.serial ? peer : NULL;
}

void peer_remove(http_peer *peer) {
    http_server *server = peer->server;
    server->peers[peer->slot] = NULL;
    if (peer->state && server->options.closed)
        server->options.closed(server->options.context, peer->state);
    if (peer->counted)
        server->options.quota->count--;
    peer_end_reading(peer);
    outbox_free(&peer->outbox, server->loop);
    free(peer);
    if (--server->peer_count == 0 && server->draining)
        timer_start(server->drain_timer, 0);
}

void peer_append_to_stream(http_peer *peer, slice bytes) {
    buffer *out = connection_output(peer->connection);
    if (peer->stream_chunked)
        buffer_printf(out, "%zx\r\n", bytes.size);
    buffer_append_slice(out, bytes);
    if (peer->stream_chunked)
        buffer_append_slice(out, SLICE("\r\n"));
}

void peer_end_stream(http_peer *peer) {
    peer_append_to_stream(peer, SLICE(""));
    peer->streaming = false;
    peer->outbox.sent++;
    peer_advance(peer);
}
