/* Reads one request from bytes that arrive in any pieces: first the head, so that the caller can
 * refuse it, and then the body. It does no I/O. */
#pragma once

#include "common/http/request.h"

#include <llhttp.h>

#define HTTP_MAX_HEAD (64 * KIB) /* past it, 414 or 431. A key's own limit is for its handler */

typedef enum {
    PARSE_MORE,   /* offer what is left of the input again, with more behind it */
    PARSE_HEAD,   /* `request` is there but for its body: set `max_body`, and go on */
    PARSE_WHOLE,  /* `request` is complete, and may point into the input */
    PARSE_FAILED, /* see `fault` */
} parse_step;

typedef enum {
    FAULT_MALFORMED,
    FAULT_LONG_TARGET,
    FAULT_LONG_HEAD,
    FAULT_LONG_BODY,
} parse_fault;

typedef struct {
    http_request request; /* but for its ticket, its peer, and what route_bind() fills in */
    bool has_head;
    bool keep_alive, old_version, chunked, expects_continue;
    uint64_t content_length;
    size_t max_body;
    bool streams; /* set like `max_body`: each step then has the next piece of the body */
    parse_fault fault;
    const char *fault_detail; /* for FAULT_MALFORMED */

    /* The rest is the parser's own. */
    llhttp_t machine;
    size_t framing; /* bytes read since the start, or since the last of the body */
    bool in_value, past_target;
    buffer text;   /* the target, then each header's name and value */
    buffer fields; /* of http_field; they have only sizes until the head is whole */
    buffer joined, chunks;
} http_parser;

/* Readies a parser, which is all zeros or has been used, for a request. */
void http_parser_reset(http_parser *parser);
void http_parser_free(http_parser *parser);

/* The memory that it holds of the request so far. */
size_t http_parser_holdings(const http_parser *parser);

/* Advances `input` past what it has used. */
parse_step http_parser_feed(http_parser *parser, slice *input);
