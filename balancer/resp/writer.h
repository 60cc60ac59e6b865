/* Writes replies, in RESP2 or RESP3. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/protocol/reply.h"

typedef struct {
    rope *out;
    bool resp3;
    blob *source; /* that large bytes may lie in */
} resp_writer;

void resp_put_status(resp_writer w, const char *status);
void resp_put_integer(resp_writer w, int64_t integer);
void resp_put_bulk(resp_writer w, slice bytes);
void resp_put_text(resp_writer w, const char *text);
void resp_put_number_text(resp_writer w, uint64_t number);
/* Text for a person to read. */
void resp_put_verbatim(resp_writer w, slice text);
void resp_put_nil(resp_writer w);
void resp_put_nil_array(resp_writer w);

/* Follow these with the elements. In RESP2 all three are arrays. */
void resp_put_array(resp_writer w, size_t count);
void resp_put_set(resp_writer w, size_t count);
void resp_put_map(resp_writer w, size_t pairs);

/* The text begins with its code ("ERR ..."), and may quote any bytes. */
void resp_put_error(resp_writer w, const char *format, ...) PRINTF_LIKE(2);
void resp_put_arity_error(resp_writer w, const char *name);
void resp_put_unknown_command(resp_writer w, const slice *words, size_t count);
/* For an operation that no node answered. */
void resp_put_fate(resp_writer w, operation_fate fate);

/* Translates the next value of a node's reply, with its elements if it is an array. */
void resp_put_value(const resp_writer *w, decoder *in);

/* The first of an operation's values, or else its fate. */
ALWAYS_INLINE void resp_put_result(resp_writer w, operation_fate fate, slice values) {
    if (fate == FATE_ANSWERED)
        resp_put_value(&w, &(decoder){.rest = values});
    else
        resp_put_fate(w, fate);
}

/* For "%.*s": as much of a client's word as Redis would quote. */
#define QUOTED(word) (int)MIN((word).size, 128), (word).data
