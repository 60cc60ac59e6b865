/* A balancer's word that it waits for no write in an arc with a lower counter than this. Nodes then
 * free those writes' reply records, and will never run one of them.
 *
 *     u32 first | u32 last | u64 counter | u32 size | spared
 *
 * It spares the records of the writes that got OUTCOME_KEPT and have yet to be fetched, so that one
 * client's wait for room pins nobody else's records.
 *
 * It goes to every copy of a virtual node, once the records that it frees come to
 * record_report_size() or have waited for a while. One for the whole ring goes with each ping. */
#pragma once

#include "common/protocol/frame.h"

#define RECORD_COST 40
#define RECORD_INLINE_SIZE 24

/* No write is repeated that is older than this, by the balancer's steady clock. */
#define REPEAT_HORIZON ((millis)12 * 60 * 60 * 1000)

typedef struct {
    arc span;
    uint64_t counter;
    slice spared; /* u64 counters, in order; borrowed */
} watermark;

/* The memory of a record with values of this size. */
static inline size_t record_cost(size_t size) {
    return RECORD_COST + (size > RECORD_INLINE_SIZE ? sizeof(rope) + size : 0);
}

/* Both ends count their queues in the same unit. */
static inline size_t record_report_size(size_t queue_unit) {
    return queue_unit / 32;
}

static inline void watermark_put(buffer *out, watermark mark) {
    put_u32(out, mark.span.first);
    put_u32(out, mark.span.last);
    put_u64(out, mark.counter);
    put_bytes(out, mark.spared);
}

static inline watermark watermark_take(decoder *in) {
    watermark mark = {.span.first = take_u32(in)};
    mark.span.last = take_u32(in);
    mark.counter = take_u64(in);
    mark.spared = take_bytes(in);
    in->failed |= mark.span.first > mark.span.last || mark.spared.size % sizeof(uint64_t) != 0;
    return mark;
}

static inline void frame_put_watermark(buffer *out, watermark mark) {
    size_t start = frame_begin(out, FRAME_WATERMARK);
    watermark_put(out, mark);
    frame_end(out, start);
}
