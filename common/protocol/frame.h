/* Frames: what travels on a link (balancer to node) and on a stream (node to node).
 *
 *     u32 size of the payload | u8 type | payload
 *
 * Numbers are little-endian. A receiver skips types that it does not know, and bytes after the
 * fields that it knows, so a later release can add both. */
#pragma once

#include "common/base/rope.h"
#include "common/cluster/ring.h"

#define FRAME_HEADER_SIZE 5
/* Room for the largest transaction's effects, with the record of its reply. */
#define FRAME_MAX_PAYLOAD (2000 * MIB)

/* These numbers are on the wire: add to the end. */
typedef enum {
    FRAME_RING = 1, /* u64 version, then the ring's text. Either way, on links and streams */
    FRAME_PING,     /* from a balancer, u64: its ring's version. A node answers with FRAME_PONG */
    FRAME_PONG,     /* figures.h */
    FRAME_REQUEST,  /* request.h */
    FRAME_REPLY,    /* reply.h */

    /* childnode/replication/message.h */
    FRAME_OFFER,
    FRAME_ATTACH,
    FRAME_BEGIN,
    FRAME_SNAPSHOT,
    FRAME_EFFECTS,
    FRAME_ADVANCE,
    FRAME_PROBE,
    FRAME_MARKER,
    FRAME_ACK,
    FRAME_DETACH,

    /* On links, from PROTOCOL_FLOW_CONTROL on: */
    FRAME_PIECE,   /* the next bytes of a large frame, which others may pass; none withdraws it */
    FRAME_ASK,     /* u32: the size of a large request that waits to be sent; 0 returns a grant */
    FRAME_GRANT,   /* empty; the node has room for that request */
    FRAME_QUEUED,  /* u32 id: that request is waiting its turn, and its queue is moving */
    FRAME_RESUME,  /* u32 client: see OUTCOME_NEEDS_ROOM */
    FRAME_IN_LINE, /* empty; the large request that waits for a grant is behind others that move */

    /* On links, from PROTOCOL_EXACTLY_ONCE on: */
    FRAME_WATERMARK, /* watermark.h */
    FRAME_ECHO,      /* u32 client; a balancer sends it back, to show that it has read this far */

    /* On links, from PROTOCOL_LOAD on; see read_lease.h: */
    FRAME_ASK_LEASE,
    FRAME_LEASE,
    FRAME_REVOKE,
    FRAME_REVOKED,
    FRAME_ABSORBED,
} frame_type;

typedef struct {
    frame_type type;
    slice payload;
    blob *source; /* that a large payload lies in; may be NULL */
} frame;

typedef enum {
    FRAME_WHOLE,
    FRAME_PARTIAL,
    FRAME_OVERSIZED,
} frame_status;

/* Looks at the front of `input`. A whole frame takes FRAME_HEADER_SIZE + payload.size bytes. For a
 * partial one, payload.size is what its header announces, or 0 before the header is in. */
ALWAYS_INLINE frame_status frame_parse(slice input, frame *out) {
    decoder in = {.rest = input};
    uint32_t size = take_u32(&in);
    uint8_t type = take_u8(&in);
    *out = (frame){.type = type, .payload = {in.rest.data, in.failed ? 0 : size}};
    if (in.failed)
        return FRAME_PARTIAL;
    if (size > FRAME_MAX_PAYLOAD)
        return FRAME_OVERSIZED;
    return in.rest.size < size ? FRAME_PARTIAL : FRAME_WHOLE;
}

/* Append the payload between these two. frame_begin() returns what frame_end() needs. */
static inline size_t frame_begin(buffer *out, frame_type type) {
    size_t start = buffer_size(out);
    put_u32(out, 0);
    put_u8(out, (uint8_t)type);
    return start;
}

/* For a payload whose last `rest` bytes the caller has yet to send. */
static inline void frame_end_before(buffer *out, size_t start, size_t rest) {
    patch_u32(out, start, (uint32_t)(buffer_size(out) + rest - start - FRAME_HEADER_SIZE));
}

static inline void frame_end(buffer *out, size_t start) {
    frame_end_before(out, start, 0);
}

static inline void frame_put_empty(buffer *out, frame_type type) {
    frame_begin(out, type);
}

static inline void frame_put_number(buffer *out, frame_type type, uint32_t number) {
    size_t start = frame_begin(out, type);
    put_u32(out, number);
    frame_end(out, start);
}

static inline void frame_put_u64(buffer *out, frame_type type, uint64_t number) {
    size_t start = frame_begin(out, type);
    put_u64(out, number);
    frame_end(out, start);
}

static inline uint64_t frame_u64(const frame *received) {
    return take_u64(&(decoder){.rest = received->payload});
}

static inline uint32_t frame_number(const frame *received) {
    return take_u32(&(decoder){.rest = received->payload});
}

/* Each end of a connection remembers the newest ring version that the other is known to have, in
 * `*known`, and sends its ring ahead of any frame that depends on a newer one. So nobody ever sees
 * a frame from the future, and a half-finished push needs no master. */

/* Appends `ring` unless the peer has version `needed` or later. */
void frame_share_ring(buffer *out, ring *ring, uint64_t needed, uint64_t *known);

/* Reads a FRAME_RING. Returns a new reference if it supersedes `current`, else NULL. */
ring *frame_take_ring(slice payload, const ring *current, uint64_t *known);
