#include "childnode/base/frame_queue.h"

#include "common/base/alloc.h"

#include <stdalign.h>

static size_t footprint(size_t body_size) {
    return sizeof(queued_frame) + roundup(body_size, alignof(queued_frame));
}

queued_frame *frame_queue_next(const frame_queue *queue, const queued_frame *entry) {
    char *next = (char *)entry + footprint(entry->size);
    return next < buffer_data(&queue->bytes) + buffer_size(&queue->bytes) ? (queued_frame *)next
                                                                          : NULL;
}

queued_frame *frame_queue_add(frame_queue *queue, rope *body) {
    bool plain = rope_is_plain(body);
    size_t size = plain ? rope_size(body) : 0;
    queued_frame *entry = (queued_frame *)buffer_reserve(&queue->bytes, footprint(size));
    *entry = (queued_frame){.size = size, .large = plain ? NULL : xcalloc(1, sizeof(rope))};
    if (!plain)
        rope_append_rope(entry->large, body);
    else if (size > 0)
        memcpy(entry + 1, buffer_data(&body->own), size);
    buffer_commit(&queue->bytes, footprint(size));
    queue->large_bytes += rope_size(body) - size;
    queue->count++;
    return entry;
}

void frame_queue_pop(frame_queue *queue) {
    queued_frame *front = frame_queue_front(queue);
    if (front->large) {
        queue->large_bytes -= rope_size(front->large);
        rope_free(front->large);
        free(front->large);
        front->large = NULL;
    }
    buffer_consume(&queue->bytes, footprint(front->size));
    queue->count--;
}

frame_queue frame_queue_clone(const frame_queue *queue) {
    frame_queue clone = {0};
    rope plain;
    EACH_FRAME (entry, queue)
        frame_queue_push(&clone, *entry, queued_body(entry, &plain));
    return clone;
}

void frame_queue_forget_channel(frame_queue *queue, const channel *channel) {
    EACH_FRAME (entry, queue)
        if (entry->channel == channel)
            entry->channel = NULL;
}

void frame_queue_free(frame_queue *queue) {
    while (queue->large_bytes > 0)
        frame_queue_pop(queue);
    buffer_free(&queue->bytes);
    queue->count = 0;
}
