#include "childnode/store/expiry.h"

#include "childnode/heap/work.h"
#include "common/base/random.h"

enum {
    /* Where deadlines are spread out, every page always has one about to pass. A large page rests
     * between sweeps, so that it is not read through for each single item. */
    RESTING_COUNT = 64,
    REST_MILLIS = 500,
};

typedef struct {
    store *items;
    uint64_t from, to;
    millis wall;
    expiry_remover *remove;
    void *context;
    size_t work;
    buffer expired; /* of ordered_item */
} sweep;

/* Lists as many of the page's expired items as the work allows, and renews its times. */
static void list_expired(sweep *job, page *p) {
    millis earliest = NO_DEADLINE;
    size_t count = 0;
    page_prefetch(p);
    for (uint32_t slot = 0; slot < p->capacity; slot++) {
        item *it = page_item(p, slot);
        if (!it)
            continue;
        if (item_expired(it, job->wall) && job->work > 0) {
            ordered_item found = {directory_order_of(&job->items->index, it), it};
            if (job->from <= found.order && found.order <= job->to) {
                buffer_append(&job->expired, &found, sizeof found);
                work_spend(&job->work, 1 + work_for_bytes(item_size(it)));
                continue;
            }
        }
        earliest = MIN(earliest, item_deadline(it));
        count++;
    }
    bool rests = count >= RESTING_COUNT && earliest > job->wall;
    p->earliest = earliest;
    p->sweep_at = rests ? MAX(earliest, job->wall + REST_MILLIS) : earliest;
    work_spend(&job->work, 1 + count / 4);
}

static void sweep_page(sweep *job, page *p) {
    list_expired(job, p);
    for (ordered_item next; buffer_size(&job->expired) > 0;) {
        memcpy(&next, buffer_data(&job->expired), sizeof next);
        buffer_consume(&job->expired, sizeof next);
        job->remove(job->context, next);
    }
}

/* Goes by order rather than by index, since removals join pages. */
static void sweep_between(sweep *job, uint64_t from, uint64_t to) {
    directory *index = &job->items->index;
    size_t at = directory_search(index, from);
    while (job->work > 0 && at < index->count && index->firsts[at] <= to) {
        if (index->pages[at].sweep_at > job->wall) {
            at++;
            continue;
        }
        uint64_t last = directory_last_order(index, at);
        sweep_page(job, &index->pages[at]);
        if (last >= to)
            return;
        at = directory_search(index, last + 1);
    }
}

bool expiry_sweep(store *items, arc span, millis wall, uint64_t *random, expiry_remover *remove,
                  void *context) {
    if (items->sweep_at > wall)
        return false;
    sweep job = {items,   arc_first_order(span), arc_last_order(span), wall, remove,
                 context, .work = WORK_SLICE};

    /* Starting anywhere, no page starves when items expire as fast as they can be swept. */
    const directory *index = &items->index;
    size_t first = directory_search(index, job.from), last = directory_search(index, job.to);
    size_t start = first + random_below(random, (uint32_t)(last - first + 1));
    uint64_t middle = MAX(index->firsts[start], job.from);
    sweep_between(&job, middle, job.to);
    if (middle > job.from)
        sweep_between(&job, job.from, middle - 1);
    buffer_free(&job.expired);
    if (job.work == 0)
        return true;

    items->sweep_at = NO_DEADLINE;
    for (size_t at = 0; at < index->count; at++)
        items->sweep_at = MIN(items->sweep_at, index->pages[at].sweep_at);
    return false;
}
