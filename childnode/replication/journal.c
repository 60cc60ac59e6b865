#include "childnode/replication/journal.h"

#include <stdalign.h>

static size_t footprint(size_t body_size) {
    return sizeof(record) + roundup(body_size, alignof(record));
}

record *journal_next(const journal *queue, const record *entry) {
    char *next = (char *)entry + footprint(entry->size);
    return next < buffer_data(&queue->bytes) + journal_bytes(queue) ? (record *)next : NULL;
}

void journal_push(journal *queue, record head, slice body) {
    record *entry = (record *)buffer_reserve(&queue->bytes, footprint(body.size));
    *entry = head;
    entry->size = (uint32_t)body.size;
    memcpy(entry + 1, body.data, body.size);
    buffer_commit(&queue->bytes, footprint(body.size));
    queue->count++;
}

void journal_pop(journal *queue) {
    buffer_consume(&queue->bytes, footprint(journal_front(queue)->size));
    queue->count--;
}

journal journal_clone(const journal *queue) {
    journal clone = {.count = queue->count};
    buffer_append_slice(&clone.bytes, buffer_slice(&queue->bytes));
    return clone;
}

void journal_forget_channel(journal *queue, const channel *channel) {
    JOURNAL_EACH (entry, queue)
        if (entry->channel == channel)
            entry->channel = NULL;
}

void journal_free(journal *queue) {
    buffer_free(&queue->bytes);
    queue->count = 0;
}
