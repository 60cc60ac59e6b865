/* Reads Redis commands, as arrays of bulk strings or as inline text. It does no I/O, and allocates
 * only for bytes that have arrived, never for a size that is merely announced. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/failure_text.h"
#include "common/base/units.h"

#define RESP_MAX_ARGUMENTS (1024 * 1024)
#define RESP_MAX_LINE (64 * KIB)
#define RESP_MAX_COMMAND (1024 * MIB)

/* How far one client's unfinished command has been checked. All zeros is a fresh start. */
typedef struct {
    size_t checked;
    size_t words_left;
    size_t word_count, least_size; /* as far as it has announced them; else 0 */
} resp_parser;

/* The words of the latest command, its name first. One of these serves any number of clients. All
 * zeros is empty. */
typedef struct {
    slice *items; /* borrowed from the input, or from `unquoted` */
    size_t count, capacity;
    buffer unquoted;
} resp_words;

typedef struct {
    bool stranger; /* it has yet to log in, so it gets Redis's small limits */
    size_t max_value;
} resp_limits;

typedef enum {
    RESP_COMMAND, /* with no words, for an empty line or array */
    RESP_PARTIAL,
    RESP_BROKEN,
    RESP_HTTP, /* perhaps a web page's attempt to smuggle commands in a request's body */
} resp_status;

/* Looks at the front of `input`. A command takes `*size` bytes of it. After RESP_PARTIAL, call
 * again with the same bytes and more. RESP_BROKEN comes with the error to reply with. */
resp_status resp_parse(resp_parser *parser, slice input, resp_limits limits, resp_words *words,
                       size_t *size, failure *why);

void resp_words_free(resp_words *words);
