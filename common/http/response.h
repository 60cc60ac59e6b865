/* Answering a request: once for each ticket, now or later, in any order. The server sends a
 * connection's answers in the order of its requests. Everything is copied before these return, and
 * none of them calls a handler. */
#pragma once

#include "common/base/json.h"
#include "common/http/request.h"

#define CONTENT_JSON "application/json"
#define CONTENT_TEXT "text/plain; charset=utf-8"
#define CONTENT_BYTES "application/octet-stream"

typedef struct {
    int status;
    const char *content_type; /* NULL for none */
    slice headers;            /* further lines, each ending in CRLF */
    slice body;               /* for HEAD, only its size is used; 204 and 304 have none */
    blob *source;             /* that a large body lies in; may be NULL */
} http_response;

void http_respond(http_ticket ticket, const http_response *response);

void http_respond_text(http_ticket ticket, int status, const char *text);
/* Deletes `json`. */
void http_respond_json(http_ticket ticket, int status, cJSON *json);

/* {"error": code, "message": ...}. The message may quote any bytes. A 503 gains Retry-After, and a
 * 401 WWW-Authenticate. */
void http_respond_error(http_ticket ticket, int status, const char *code, const char *format, ...)
    PRINTF_LIKE(4);

/* Appends just that JSON, for an error that needs headers of its own. */
void http_error_body(buffer *out, const char *code, slice message);

/* A 200 whose body goes on until either side closes, as for server-sent events. Call it from the
 * handler, in place of an answer; then keep the ticket. */
void http_stream_begin(http_ticket ticket, const char *content_type);
/* False once the stream is over: the client has gone, or was dropped for being megabytes behind. */
bool http_stream_write(http_ticket ticket, slice bytes);
void http_stream_end(http_ticket ticket);
/* Closes without the last chunk, so that the client knows that it lacks something. */
void http_stream_break(http_ticket ticket);

/* Whether the client is still there to be answered. */
bool http_ticket_live(http_ticket ticket);
