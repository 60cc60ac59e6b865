#include "childnode/replication/journal.h"

#include "common/base/alloc.h"

#include <stdalign.h>

static size_t footprint(size_t body_size) {
    return sizeof(record) + roundup(body_size, alignof(record));
}

record *journal_next(const journal *queue, const record *entry) {
    char *next = (char *)entry + footprint(entry->size);
    return next < buffer_data(&queue->bytes) + buffer_size(&queue->bytes) ? (record *)next : NULL;
}

void journal_push(journal *queue, record head, rope *body) {
    bool plain = rope_is_plain(body);
    size_t size = plain ? rope_size(body) : 0;
    record *entry = (record *)buffer_reserve(&queue->bytes, footprint(size));
    *entry = head;
    entry->size = (uint32_t)size;
    entry->large = plain ? NULL : xcalloc(1, sizeof(rope));
    if (!plain)
        rope_append_rope(entry->large, body);
    else if (size > 0)
        memcpy(entry + 1, buffer_data(&body->own), size);
    buffer_commit(&queue->bytes, footprint(size));
    queue->large_bytes += rope_size(body) - size;
    queue->count++;
}

void journal_pop(journal *queue) {
    record *front = journal_front(queue);
    if (front->large) {
        queue->large_bytes -= rope_size(front->large);
        rope_free(front->large);
        free(front->large);
    }
    buffer_consume(&queue->bytes, footprint(front->size));
    queue->count--;
}

journal journal_clone(const journal *queue) {
    journal clone = {0};
    rope plain;
    JOURNAL_EACH (entry, queue)
        journal_push(&clone, *entry, record_body(entry, &plain));
    return clone;
}

void journal_forget_channel(journal *queue, const channel *channel) {
    JOURNAL_EACH (entry, queue)
        if (entry->channel == channel)
            entry->channel = NULL;
}

void journal_free(journal *queue) {
    while (queue->large_bytes > 0)
        journal_pop(queue);
    buffer_free(&queue->bytes);
    queue->count = 0;
}
