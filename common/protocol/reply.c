#include "common/protocol/reply.h"

bool reply_parse(slice payload, reply *out) {
    decoder in = {.rest = payload};
    out->id = take_u32(&in);
    out->outcome = take_u8(&in);
    out->values = in.rest;
    return !in.failed && out->outcome <= OUTCOME_LEASED;
}

void value_put_nil(buffer *out) {
    put_u8(out, VALUE_NIL);
}

void value_put_nil_array(buffer *out) {
    put_u8(out, VALUE_NIL_ARRAY);
}

void value_put_status(buffer *out, const char *status) {
    value_put_head(out, VALUE_STATUS, strlen(status));
    buffer_append_slice(out, slice_of(status));
}

void value_put_error(buffer *out, const char *message) {
    put_u8(out, VALUE_ERROR);
    put_bytes(out, slice_of(message));
}

void value_put_integer(buffer *out, int64_t integer) {
    buffer whole = buffer_window(out, 1 + sizeof integer);
    put_u8(&whole, VALUE_INTEGER);
    put_u64(&whole, (uint64_t)integer);
    buffer_commit(out, buffer_size(&whole));
}

void value_put_bytes(buffer *out, slice bytes) {
    put_u8(out, VALUE_BYTES);
    put_bytes(out, bytes);
}

void value_put_array(buffer *out, uint32_t count) {
    value_put_head(out, VALUE_ARRAY, count);
}

slice value_take_whole(decoder *in) {
    slice all = in->rest;
    for (int64_t owed = 1; owed > 0 && !in->failed; owed--) {
        value next = value_take(in);
        owed += value_elements(next);
    }
    return (slice){all.data, all.size - in->rest.size};
}
