#include "childnode/serving/kept_replies.h"

#include "common/base/alloc.h"

#define KEPT_UNITS 8
#define SMALLEST_SHARE_OF_UNIT 16

typedef struct {
    write_id id;
    size_t size;
    millis since;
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
    kept->all[kept->count++] = (kept_reply){id, size, node->now};
}

void kept_note_fetched(node *node, write_id id) {
    struct kept_replies *kept = node->kept;
    for (size_t i = kept->count; i-- > 0;)
        if (kept->all[i].id.balancer == id.balancer && kept->all[i].id.counter == id.counter)
            kept->all[i] = kept->all[--kept->count];
}

/* One whose client has gone lasts as long as any earlier write is open, a held script perhaps. So
 * in time it stops counting. */
static bool still_waits(node *node, const kept_reply *reply) {
    const reply_record *record;
    return node->now - reply->since < node->ring->settings.request_timeout / 2 &&
           records_find(dataset_records(node->data), reply->id, &record) == WRITE_HAS_RUN;
}

size_t kept_size(node *node) {
    struct kept_replies *kept = node->kept;
    size_t bytes = 0;
    for (size_t i = kept->count; i-- > 0;) {
        if (still_waits(node, &kept->all[i]))
            bytes += kept->all[i].size;
        else
            kept->all[i] = kept->all[--kept->count];
    }
    return bytes;
}

bool kept_holds_scripts(node *node) {
    return kept_size(node) > KEPT_UNITS * node->io.queue_unit;
}
