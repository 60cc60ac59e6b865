/* A queue of records in one buffer, so that queueing costs no malloc. All zeros is empty. */
#pragma once

#include "childnode/replication/node.h"

typedef struct {
    uint64_t sequence; /* of effects, or that a reply waits for */
    millis time;       /* when it was queued */
    channel *channel;  /* whose request or reply it is; NULL once that has closed */
    uint32_t position;
    uint32_t size : 31;
    uint32_t writes : 1;
    /* `size` bytes follow */
} record;

typedef struct {
    buffer bytes;
    size_t count;
} journal;

static inline slice record_body(const record *entry) {
    return (slice){(const char *)(entry + 1), entry->size};
}

static inline size_t journal_bytes(const journal *queue) {
    return buffer_size(&queue->bytes);
}

/* These return NULL at the end. Pushing moves the records. */
static inline record *journal_front(const journal *queue) {
    return queue->count ? (record *)buffer_data(&queue->bytes) : NULL;
}
record *journal_next(const journal *queue, const record *entry);

#define JOURNAL_EACH(entry, queue)                                                                 \
    for (record *entry = journal_front(queue); entry; entry = journal_next(queue, entry))

void journal_push(journal *queue, record head, slice body);
void journal_pop(journal *queue);
journal journal_clone(const journal *queue);
void journal_forget_channel(journal *queue, const channel *channel);
void journal_free(journal *queue);
