/* A queue of records in one buffer, so that queueing a small one costs no malloc. All zeros is
 * empty. */
#pragma once

#include "childnode/replication/node.h"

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
} record;

typedef struct {
    buffer bytes;
    size_t count;
    size_t large_bytes;
} journal;

/* Borrowed until the record is popped or moves. `plain` is space for the result. */
static inline rope *record_body(const record *entry, rope *plain) {
    if (entry->large)
        return entry->large;
    *plain = (rope){.own = {(char *)(entry + 1), 0, entry->size, entry->size}};
    return plain;
}

static inline size_t journal_bytes(const journal *queue) {
    return buffer_size(&queue->bytes) + queue->large_bytes;
}

/* These return NULL at the end. Pushing moves the records. */
static inline record *journal_front(const journal *queue) {
    return queue->count ? (record *)buffer_data(&queue->bytes) : NULL;
}
record *journal_next(const journal *queue, const record *entry);

#define JOURNAL_EACH(entry, queue)                                                                 \
    for (record *entry = journal_front(queue); entry; entry = journal_next(queue, entry))

void journal_push(journal *queue, record head, rope *body);
void journal_pop(journal *queue);
journal journal_clone(const journal *queue);
void journal_forget_channel(journal *queue, const channel *channel);
void journal_free(journal *queue);
