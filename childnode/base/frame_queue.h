/* Frames, or their bodies, that are kept for later: a backlog of effects, or replies that wait.
 * They lie in one buffer, so that queueing a small one costs no malloc. All zeros is empty. */
#pragma once

#include "childnode/base/io.h"

typedef struct {
    uint64_t sequence; /* of effects, or that a reply waits for */
    millis time;       /* when it was queued */
    channel *channel;  /* whose reply it is; NULL once that has closed */
    uint32_t position;
    uint32_t size : 30;
    uint32_t writes : 1;
    uint32_t in_pieces : 1; /* its channel takes it that way */
    rope *large;            /* its body, unless that is plain */
    /* `size` bytes follow */
} queued_frame;

typedef struct {
    buffer bytes;
    size_t count;
    size_t large_bytes;
} frame_queue;

/* Borrowed until it is popped or moves. `plain` is space for the result. */
static inline rope *queued_body(const queued_frame *entry, rope *plain) {
    if (entry->large)
        return entry->large;
    *plain = (rope){.own = {(char *)(entry + 1), 0, entry->size, entry->size}};
    return plain;
}

static inline size_t frame_queue_bytes(const frame_queue *queue) {
    return buffer_size(&queue->bytes) + queue->large_bytes;
}

/* These return NULL at the end. Pushing moves them all. */
static inline queued_frame *frame_queue_front(const frame_queue *queue) {
    return queue->count ? (queued_frame *)buffer_data(&queue->bytes) : NULL;
}
queued_frame *frame_queue_next(const frame_queue *queue, const queued_frame *entry);

#define EACH_FRAME(entry, queue)                                                                   \
    for (queued_frame *entry = frame_queue_front(queue); entry;                                    \
         entry = frame_queue_next(queue, entry))

/* The rest of its head is all zeros, and the caller's to fill. */
queued_frame *frame_queue_add(frame_queue *queue, rope *body);

ALWAYS_INLINE void frame_queue_push(frame_queue *queue, queued_frame head, rope *body) {
    queued_frame *entry = frame_queue_add(queue, body);
    *entry = (queued_frame){head.sequence, head.time,   head.channel,   head.position,
                            entry->size,   head.writes, head.in_pieces, entry->large};
}

void frame_queue_pop(frame_queue *queue);
frame_queue frame_queue_clone(const frame_queue *queue);
void frame_queue_forget_channel(frame_queue *queue, const channel *channel);
void frame_queue_free(frame_queue *queue);
