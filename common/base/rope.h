/* A queue of bytes, of which some are its own and some are on loan from blobs.
 *
 *     own      | head | size |            | size |            | tail |
 *     loans                  |   value    |      |   value    |
 *
 * Append to `own` as to any buffer. Offsets count from the front, loans included. All zeros is
 * empty. */
#pragma once

#include "common/base/blob.h"
#include "common/base/codec.h"

typedef struct {
    buffer own;
    buffer loans;
    size_t lent;                   /* the bytes on loan */
    size_t consumed, own_consumed; /* ever; loans note their places in these terms */
} rope;

/* Bytes that lie in one piece. Borrowed until the rope changes. */
typedef struct {
    slice bytes;
    blob *source; /* NULL for the rope's own */
} rope_run;

static inline size_t rope_size(const rope *r) {
    return buffer_size(&r->own) + r->lent;
}

/* Whether `own` is all of it, and is cheap to copy. */
static inline bool rope_is_plain(const rope *r) {
    return r->lent == 0 && buffer_size(&r->own) < LARGE_SIZE;
}

void rope_append_shared(rope *r, slice bytes, blob *source);

static inline void rope_append(rope *r, slice bytes, blob *source) {
    if (source)
        rope_append_shared(r, bytes, source);
    else
        buffer_append_slice(&r->own, bytes);
}

/* As put_bytes() does. */
static inline void rope_put_bytes(rope *r, slice bytes, blob *source) {
    put_u32(&r->own, (uint32_t)bytes.size);
    rope_append(r, bytes, source);
}

/* From `offset` to the end of its run. What was appended in one call lies in one run. */
rope_run rope_at(const rope *r, size_t offset);

/* If its own bytes are large, turns them into loans, which makes them cheap to pass on. */
void rope_share(rope *r);
void rope_append_part(rope *r, const rope *other, size_t offset, size_t size);

/* Appends all of `other`, having shared it. */
static inline void rope_append_rope(rope *r, rope *other) {
    if (rope_is_plain(other)) {
        buffer_append_slice(&r->own, buffer_slice(&other->own));
        return;
    }
    rope_share(other);
    rope_append_part(r, other, 0, rope_size(other));
}

/* Appends a copy of every byte. */
void rope_flatten(const rope *r, buffer *out);
/* Makes all its bytes its own. */
void rope_return_loans(rope *r);

void rope_consume(rope *r, size_t size);
/* Keeps the first `size` bytes, which do not end inside a loan. */
void rope_truncate(rope *r, size_t size);

static inline void rope_clear(rope *r) {
    if (r->lent > 0)
        rope_truncate(r, 0);
    buffer_clear(&r->own);
}

void rope_free(rope *r);
