#include "common/http/response.h"

#include "common/http/server_connection.h"
#include "common/log/escape.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    MOST_STREAM_BACKLOG = 4 * MIB
};

#define STATUS(code, reason)                                                                       \
    { code, "HTTP/1.1 " #code " " reason "\r\n" }

/* The commonest first. */
static const struct {
    int status;
    const char *line;
} status_lines[] = {
    STATUS(200, "OK"),
    STATUS(204, "No Content"),
    STATUS(201, "Created"),
    STATUS(404, "Not Found"),
    STATUS(202, "Accepted"),
    STATUS(206, "Partial Content"),
    STATUS(207, "Multi-Status"),
    STATUS(304, "Not Modified"),
    STATUS(307, "Temporary Redirect"),
    STATUS(400, "Bad Request"),
    STATUS(401, "Unauthorized"),
    STATUS(403, "Forbidden"),
    STATUS(405, "Method Not Allowed"),
    STATUS(408, "Request Timeout"),
    STATUS(409, "Conflict"),
    STATUS(412, "Precondition Failed"),
    STATUS(413, "Content Too Large"),
    STATUS(414, "URI Too Long"),
    STATUS(416, "Range Not Satisfiable"),
    STATUS(422, "Unprocessable Content"),
    STATUS(426, "Upgrade Required"),
    STATUS(429, "Too Many Requests"),
    STATUS(431, "Request Header Fields Too Large"),
    STATUS(500, "Internal Server Error"),
    STATUS(503, "Service Unavailable"),
    STATUS(504, "Gateway Timeout"),
    STATUS(507, "Insufficient Storage"),
};

static void append_status_line(buffer *out, int status) {
    for (size_t i = 0; i < COUNT_OF(status_lines); i++) {
        if (status_lines[i].status == status) {
            buffer_append_slice(out, slice_of(status_lines[i].line));
            return;
        }
    }
    buffer_printf(out, "HTTP/1.1 %d \r\n", status);
}

static void append_date(buffer *out, http_server *server) {
    time_t now = loop_wall(server->loop) / 1000;
    if (now != server->dated) {
        struct tm parts;
        server->dated = now;
        server->date_size = strftime(server->date, sizeof server->date,
                                     "Date: %a, %d %b %Y %T GMT\r\n", gmtime_r(&now, &parts));
    }
    buffer_append(out, server->date, server->date_size);
}

/* All of the head but how the body is delimited, and the empty line. */
static void append_head(buffer *out, http_peer *peer, http_ticket ticket,
                        const http_response *response) {
    peer->server->responses[response->status % STATUS_LIMIT]++;
    append_status_line(out, response->status);
    append_date(out, peer->server);
    if (response->content_type) {
        buffer_append_slice(out, SLICE("Content-Type: "));
        buffer_append_slice(out, slice_of(response->content_type));
        buffer_append_slice(out, SLICE("\r\n"));
    }
    buffer_append_slice(out, response->headers);
    if (peer_ends_with(peer, ticket))
        buffer_append_slice(out, SLICE("Connection: close\r\n"));
    else if (ticket.old_version)
        buffer_append_slice(out, SLICE("Connection: keep-alive\r\n"));
}

static http_peer *peer_awaiting(http_ticket ticket) {
    http_peer *peer = peer_find(ticket);
    return peer && outbox_awaits(&peer->outbox, ticket.sequence) ? peer : NULL;
}

bool http_ticket_live(http_ticket ticket) {
    return peer_awaiting(ticket) != NULL;
}

void http_respond(http_ticket ticket, const http_response *response) {
    http_peer *peer = peer_awaiting(ticket);
    if (!peer)
        return;
    loop *l = peer->server->loop;
    buffer *out = outbox_begin(&peer->outbox, ticket.sequence, l, peer->connection);
    append_head(out, peer, ticket, response);
    if (response->status == 204 || response->status == 304) {
        buffer_append_slice(out, SLICE("\r\n"));
    } else {
        buffer_append_slice(out, SLICE("Content-Length: "));
        buffer_append_unsigned(out, response->body.size);
        buffer_append_slice(out, SLICE("\r\n\r\n"));
        if (!ticket.head_only)
            outbox_append(&peer->outbox, ticket.sequence, peer->connection, response->body,
                          response->source);
    }
    outbox_end(&peer->outbox, ticket.sequence, l, peer->connection);
    peer_advance(peer);
}

void http_respond_text(http_ticket ticket, int status, const char *text) {
    http_respond(ticket, &(http_response){status, CONTENT_TEXT, .body = slice_of(text)});
}

void http_respond_json(http_ticket ticket, int status, cJSON *json) {
    buffer body = {0};
    json_print(json, &body);
    cJSON_Delete(json);
    buffer_append_slice(&body, SLICE("\n"));
    http_respond(ticket, &(http_response){status, CONTENT_JSON, .body = buffer_slice(&body)});
    buffer_free(&body);
}

void http_error_body(buffer *out, const char *code, slice message) {
    buffer_append_slice(out, SLICE("{\"error\":"));
    escape_json(out, slice_of(code));
    buffer_append_slice(out, SLICE(",\"message\":"));
    escape_json(out, message);
    buffer_append_slice(out, SLICE("}\n"));
}

static slice error_headers(int status) {
    if (status == 401)
        return SLICE("WWW-Authenticate: Basic realm=\"ringcache\", charset=\"UTF-8\"\r\n"
                     "WWW-Authenticate: Bearer realm=\"ringcache\"\r\n");
    return status == 503 || status == 429 ? SLICE("Retry-After: 1\r\n") : SLICE("");
}

void http_respond_error(http_ticket ticket, int status, const char *code, const char *format, ...) {
    if (!http_ticket_live(ticket))
        return;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    /* A miss is an error too, so this is a hot path. */
    buffer body = {0};
    loop_borrow_buffer(ticket.server->loop, &body);
    http_error_body(&body, code, slice_of(message));
    http_respond(ticket, &(http_response){status, CONTENT_JSON, error_headers(status),
                                          .body = buffer_slice(&body)});
    loop_return_buffer(ticket.server->loop, &body);
}

void http_stream_begin(http_ticket ticket, const char *content_type) {
    http_peer *peer = peer_awaiting(ticket);
    if (!peer)
        return;
    if (outbox_open(&peer->outbox) > 1) {
        http_respond_error(ticket, 400, "bad_request", "a stream cannot be pipelined");
        return;
    }
    ticket.last = peer->closing = peer->streaming = true;
    peer->stream_chunked = !ticket.old_version && !ticket.head_only;
    buffer *out = connection_output(peer->connection);
    append_head(
        out, peer, ticket,
        &(http_response){200, content_type, .headers = SLICE("Cache-Control: no-store\r\n")});
    if (peer->stream_chunked)
        buffer_append_slice(out, SLICE("Transfer-Encoding: chunked\r\n"));
    buffer_append_slice(out, SLICE("\r\n"));
    if (ticket.head_only || peer->server->draining)
        peer_end_stream(peer);
}

bool http_stream_write(http_ticket ticket, slice bytes) {
    http_peer *peer = peer_awaiting(ticket);
    if (!peer || !peer->streaming)
        return false;
    if (peer_unsent(peer) > MOST_STREAM_BACKLOG)
        peer_end_stream(peer);
    else if (bytes.size > 0)
        peer_append_to_stream(peer, bytes);
    return peer->streaming;
}

void http_stream_end(http_ticket ticket) {
    http_peer *peer = peer_awaiting(ticket);
    if (peer && peer->streaming)
        peer_end_stream(peer);
}

void http_stream_break(http_ticket ticket) {
    http_peer *peer = peer_awaiting(ticket);
    if (peer)
        peer->stream_chunked = false;
    http_stream_end(ticket);
}
