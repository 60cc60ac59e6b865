#include "childnode/serving/kept_replies.h"

#include "common/base/alloc.h"

#define KEPT_UNITS 8
#define SMALLEST_SHARE_OF_UNIT 16

typedef struct {
    write_id id;
    size_t size;
    millis awaited_until; /* 0 once it has been fetched */
} kept_reply;

struct kept_replies {
    kept_reply *all;
    size_t count;
};

void kept_open(node *node) {
    node->kept = xcalloc(1, sizeof *node->kept);
}

void kept_close(node *node) {
    free(node->kept->all);
    free(node->kept);
}

void kept_add(node *node, write_id id, size_t size) {
    if (size < node->io.queue_unit / SMALLEST_SHARE_OF_UNIT)
        return;
    struct kept_replies *kept = node->kept;
    kept->all = xrealloc(kept->all, (kept->count + 1) * sizeof *kept->all);
    /* If its client goes, it lasts as long as any earlier write is open: a held script, perhaps. */
    millis awaited_until = node->now + node->ring->settings.request_timeout / 2;
    kept->all[kept->count++] = (kept_reply){id, size, awaited_until};
}

void kept_note_fetched(node *node, write_id id) {
    struct kept_replies *kept = node->kept;
    for (size_t i = kept->count; i-- > 0;)
        if (kept->all[i].id.balancer == id.balancer && kept->all[i].id.counter == id.counter)
            kept->all[i].awaited_until = 0;
}

size_t kept_size(node *node) {
    struct kept_replies *kept = node->kept;
    size_t bytes = 0;
    for (size_t i = kept->count; i-- > 0;) {
        const reply_record *record;
        if (records_find(dataset_records(node->data), kept->all[i].id, &record) == WRITE_HAS_RUN)
            bytes += kept->all[i].size;
        else
            kept->all[i] = kept->all[--kept->count];
    }
    return bytes;
}

bool kept_holds_scripts(const node *node) {
    size_t bytes = 0;
    for (size_t i = 0; i < node->kept->count; i++)
        bytes += node->now < node->kept->all[i].awaited_until ? node->kept->all[i].size : 0;
    return bytes > KEPT_UNITS * node->io.queue_unit;
}
