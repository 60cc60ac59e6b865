#include "balancer/resp/writer.h"

#include "common/base/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

static void put_head(rope *out, char type, int64_t number) {
    enum {
        LONGEST = sizeof ":-9223372036854775808\r\n"
    };
    char *line = buffer_reserve(&out->own, LONGEST), *at = line;
    *at++ = type;
    if (number < 0)
        *at++ = '-';
    uint64_t magnitude = number < 0 ? -(uint64_t)number : (uint64_t)number;
    for (uint64_t rest = magnitude; rest >= 10; rest /= 10)
        at++;
    at[1] = '\r';
    at[2] = '\n';
    buffer_commit(&out->own, (size_t)(at + 3 - line));
    do
        *at-- = (char)('0' + magnitude % 10);
    while ((magnitude /= 10) > 0);
}

/* A line break in the text would let a client's own bytes pass for a further reply. */
static void put_line(rope *out, char type, slice text) {
    char *line = buffer_reserve(&out->own, text.size + 3);
    *line++ = type;
    for (const char *at = text.data; at < text.data + text.size; at++)
        *line++ = *(*at == '\r' || *at == '\n' ? " " : at);
    line[0] = '\r';
    line[1] = '\n';
    buffer_commit(&out->own, text.size + 3);
}

void resp_put_status(resp_writer w, const char *status) {
    put_line(w.out, '+', slice_of(status));
}

void resp_put_integer(resp_writer w, int64_t integer) {
    put_head(w.out, ':', integer);
}

static void put_bulk(const resp_writer *w, slice bytes) {
    buffer_reserve(&w->out->own, (w->source ? 0 : bytes.size) + 32);
    put_head(w->out, '$', (int64_t)bytes.size);
    rope_append(w->out, bytes, w->source);
    buffer_append(&w->out->own, "\r\n", 2);
}

void resp_put_bulk(resp_writer w, slice bytes) {
    put_bulk(&w, bytes);
}

void resp_put_text(resp_writer w, const char *text) {
    resp_put_bulk(w, slice_of(text));
}

void resp_put_number_text(resp_writer w, uint64_t number) {
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRIu64, number);
    resp_put_text(w, digits);
}

static void put_formatted(resp_writer w, slice format, slice text) {
    format.size *= w.resp3;
    put_head(w.out, w.resp3 ? '=' : '$', (int64_t)(format.size + text.size));
    buffer_append_slice(&w.out->own, format);
    rope_append(w.out, text, w.source);
    buffer_append(&w.out->own, "\r\n", 2);
}

void resp_put_verbatim(resp_writer w, slice text) {
    put_formatted((resp_writer){w.out, .resp3 = w.resp3}, SLICE("txt:"), text);
}

void resp_put_nil(resp_writer w) {
    buffer_append_slice(&w.out->own, w.resp3 ? SLICE("_\r\n") : SLICE("$-1\r\n"));
}

void resp_put_nil_array(resp_writer w) {
    buffer_append_slice(&w.out->own, w.resp3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
}

void resp_put_array(resp_writer w, size_t count) {
    put_head(w.out, '*', (int64_t)count);
}

void resp_put_set(resp_writer w, size_t count) {
    put_head(w.out, w.resp3 ? '~' : '*', (int64_t)count);
}

void resp_put_map(resp_writer w, size_t pairs) {
    put_head(w.out, w.resp3 ? '%' : '*', (int64_t)(w.resp3 ? pairs : 2 * pairs));
}

void resp_put_error(resp_writer w, const char *format, ...) {
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    put_line(w.out, '-', slice_of(text));
}

void resp_put_arity_error(resp_writer w, const char *name) {
    resp_put_error(w, "ERR wrong number of arguments for '%s' command", name);
}

void resp_put_unknown_command(resp_writer w, const slice *words, size_t count) {
    enum {
        ROOM = 128
    };
    buffer start = {0};
    buffer_reserve(&start, ROOM);
    for (size_t i = 1; i < count && buffer_size(&start) < ROOM; i++)
        buffer_printf(&start, "'%.*s' ", (int)MIN(words[i].size, ROOM - buffer_size(&start)),
                      words[i].data);
    resp_put_error(w, "ERR unknown command '%.*s', with args beginning with: %.*s",
                   QUOTED(words[0]), (int)buffer_size(&start), buffer_data(&start));
    buffer_free(&start);
}

void resp_put_fate(resp_writer w, operation_fate fate) {
    put_line(w.out, '-',
             fate == FATE_UNKNOWN ? SLICE("ERR outcome unknown: " FATE_UNKNOWN_TEXT)
                                  : SLICE("TRYAGAIN " FATE_NOT_APPLIED_TEXT));
}

static void put_container(resp_writer w, value_type type, size_t count) {
    if (type == VALUE_MAP)
        resp_put_map(w, count / 2);
    else if (type == VALUE_SET)
        resp_put_set(w, count);
    else
        resp_put_array(w, type == VALUE_PAIRS && w.resp3 ? count / 2 : count);
}

void resp_put_value(const resp_writer *w, decoder *in) {
    int64_t in_pairs = 0; /* how many of the next values are */
    for (int64_t owed = 1; owed > 0; owed--) {
        if (in_pairs > 0 && in_pairs-- % 2 == 0)
            resp_put_array(*w, 2);
        value next = value_take(in);
        if (in->failed)
            next = (value){VALUE_ERROR, .bytes = SLICE("ERR a node's reply was malformed")};
        switch (next.type) {
        case VALUE_NIL:
            resp_put_nil(*w);
            break;
        case VALUE_NIL_ARRAY:
            resp_put_nil_array(*w);
            break;
        case VALUE_FALSE:
        case VALUE_TRUE:
            put_line(w->out, w->resp3 ? '#' : ':',
                     (slice){&(w->resp3 ? "ft" : "01")[next.type == VALUE_TRUE], 1});
            break;
        case VALUE_VERBATIM: {
            slice format = {next.bytes.data, MIN(next.bytes.size, strlen("txt:"))};
            put_formatted(*w, format, slice_after(next.bytes, format.size));
            break;
        }
        case VALUE_STATUS:
            put_line(w->out, '+', next.bytes);
            break;
        case VALUE_ERROR:
            put_line(w->out, '-', next.bytes);
            break;
        case VALUE_INTEGER:
            resp_put_integer(*w, next.integer);
            break;
        case VALUE_BYTES:
            put_bulk(w, next.bytes);
            break;
        case VALUE_CURSOR:
            resp_put_number_text(*w, (uint64_t)next.integer);
            break;
        case VALUE_DOUBLE:
        case VALUE_BIG_NUMBER:
            if (w->resp3)
                put_line(w->out, next.type == VALUE_DOUBLE ? ',' : '(', next.bytes);
            else
                put_bulk(w, next.bytes);
            break;
        case VALUE_ARRAY:
        case VALUE_SET:
        case VALUE_MAP:
        case VALUE_PAIRS:
            next.integer = MIN(next.integer, (int64_t)in->rest.size);
            put_container(*w, next.type, (size_t)next.integer);
            in_pairs = next.type == VALUE_PAIRS && w->resp3 ? next.integer : 0;
            owed += next.integer;
            break;
        }
    }
}
