/* A node's reply to a request.
 *
 *     u32 id | u8 outcome | if it is done, one value for each command
 *     value:  u8 type | what the type carries
 *
 * Replies for one position leave in the order of their requests. Others may overtake them, and any
 * may overtake one that travels in pieces. */
#pragma once

#include "common/protocol/frame.h"

typedef enum {
    OUTCOME_DONE,
    OUTCOME_MOVED,   /* had no effect; the ring that says where to go was sent ahead of this */
    OUTCOME_REFUSED, /* had no effect; it was held until its patience ran out */
    OUTCOME_UNKNOWN, /* a write that was applied here, but may not have reached the new primary */

    /* Only for a request with REQUEST_HAS_ROOM. Neither had any effect. So that nothing overtakes
     * the request, its client's later ones come back too, until the balancer sends FRAME_RESUME. */
    OUTCOME_NEEDS_ROOM, /* u32: the room that it needs; 0 if it only follows one that came back */
    OUTCOME_BUSY,       /* too much is waiting at the node already; send it again in a while */

    /* Only for a write with a counter: */
    OUTCOME_FORGOTTEN, /* it has not run now, and its record would be gone */
    OUTCOME_KEPT,      /* as OUTCOME_NEEDS_ROOM, but it is committed: a repeat fetches its reply */
    OUTCOME_POSTPONED, /* as OUTCOME_BUSY, but what it waits for is sure to end */

    /* Only with REQUEST_WANTS_LEASE. It is done, and the lease_terms of its commands come first, as
     * bytes. No frame passes it. */
    OUTCOME_LEASED,
} outcome;

typedef enum {
    VALUE_NIL,
    VALUE_NIL_ARRAY,
    VALUE_STATUS,  /* bytes, such as "OK" */
    VALUE_ERROR,   /* bytes, in Redis's form: "WRONGTYPE Operation against..." */
    VALUE_INTEGER, /* u64, two's complement */
    VALUE_BYTES,   /* bytes */
    VALUE_ARRAY,   /* u32 count; that many values follow */

    /* From PROTOCOL_COLLECTIONS on: */
    VALUE_CURSOR, /* u64, which a client gets as text */
    VALUE_DOUBLE, /* bytes */
    VALUE_FALSE,
    VALUE_TRUE,
    VALUE_BIG_NUMBER, /* bytes */
    VALUE_VERBATIM,   /* bytes, after a format such as "txt:" */
    VALUE_SET,        /* as an array */
    VALUE_MAP,        /* as an array, of names and values in turn */
    VALUE_PAIRS,      /* the same, but none is an array. RESP3 makes an array of each two */
} value_type;

/* What comes before a value's bytes. */
#define VALUE_HEAD_SIZE 5

typedef struct {
    value_type type;
    int64_t integer; /* or an array's count */
    slice bytes;
} value;

/* How many further values belong to it. */
static inline int64_t value_elements(value head) {
    return head.type == VALUE_ARRAY || head.type >= VALUE_SET ? head.integer : 0;
}

/* Starts a FRAME_REPLY. Put its values, then call frame_end() with what this returns. */
ALWAYS_INLINE size_t reply_begin(buffer *out, uint32_t id, outcome outcome) {
    size_t start = buffer_size(out);
    buffer head = buffer_window(out, FRAME_HEADER_SIZE + sizeof id + 1);
    frame_begin(&head, FRAME_REPLY);
    put_u32(&head, id);
    put_u8(&head, (uint8_t)outcome);
    buffer_commit(out, buffer_size(&head));
    return start;
}

typedef struct {
    uint32_t id;
    outcome outcome;
    slice values;
} reply;

bool reply_parse(slice payload, reply *out);

void value_put_nil(buffer *out);
void value_put_nil_array(buffer *out);
void value_put_status(buffer *out, const char *status);
void value_put_error(buffer *out, const char *message);
void value_put_integer(buffer *out, int64_t integer);
void value_put_bytes(buffer *out, slice bytes);
/* The count is the last four bytes put, for a caller that must patch_u32() it afterwards. */
void value_put_array(buffer *out, uint32_t count);

/* The head of any value that has a size or a count. */
static inline void value_put_head(buffer *out, value_type type, size_t count) {
    buffer head = buffer_window(out, VALUE_HEAD_SIZE);
    put_u8(&head, (uint8_t)type);
    put_u32(&head, (uint32_t)count);
    buffer_commit(out, VALUE_HEAD_SIZE);
}

/* The next value, or an array's head. Sets `in->failed` if there is none. */
ALWAYS_INLINE value value_take(decoder *in) {
    value taken = {.type = take_u8(in), .bytes = SLICE("")};
    switch (taken.type) {
    case VALUE_NIL:
    case VALUE_NIL_ARRAY:
    case VALUE_FALSE:
    case VALUE_TRUE:
        break;
    case VALUE_STATUS:
    case VALUE_ERROR:
    case VALUE_BYTES:
    case VALUE_DOUBLE:
    case VALUE_BIG_NUMBER:
    case VALUE_VERBATIM:
        taken.bytes = take_bytes(in);
        break;
    case VALUE_INTEGER:
    case VALUE_CURSOR:
        taken.integer = (int64_t)take_u64(in);
        break;
    case VALUE_ARRAY:
    case VALUE_SET:
    case VALUE_MAP:
    case VALUE_PAIRS:
        taken.integer = take_u32(in);
        break;
    default:
        in->failed = true;
    }
    return taken;
}

/* The bytes of the next value, with its elements. */
slice value_take_whole(decoder *in);
