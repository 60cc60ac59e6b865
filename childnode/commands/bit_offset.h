/* A place in a string that is used as bits. Bit 0 is the highest of the first byte. */
#pragma once

#include "childnode/commands/call.h"
#include "common/base/text.h"

/* With a `width`, "#3" is three times that. */
static inline bool call_take_bit_offset(call *c, unsigned width, uint64_t *offset) {
    slice text = call_take(c);
    int64_t unit = width && slice_take_prefix(&text, SLICE("#")) ? width : 1, number;
    if (!parse_redis_integer(text, &number) || __builtin_mul_overflow(number, unit, &number) ||
        number < 0 || number > UINT32_MAX)
        return call_fail(c, "ERR bit offset is not an integer or out of range");
    *offset = (uint64_t)number;
    return true;
}

/* Past the end there are zeros. */
static inline bool bit_at(slice bytes, uint64_t offset) {
    return offset / 8 < bytes.size && (uint8_t)bytes.data[offset / 8] >> (7 - offset % 8) & 1;
}

static inline slice call_bits(const call *c) {
    return c->item ? item_value(c->item) : SLICE("");
}
