#include "balancer/routing/ring_scan.h"

#include "common/base/alloc.h"
#include "common/protocol/reply.h"

/* A page ends early at either of these, so that no one call holds its client for long. */
#define PAGE_STEPS 256
#define PAGE_BYTES (16 * MIB)
#define WHOLE_SCAN_BYTES (1024 * MIB)
#define LARGEST_STEP 2048

static slice keep(buffer *storage, slice text) {
    slice kept = {buffer_data(storage) + buffer_size(storage), text.size};
    buffer_append_slice(storage, text);
    return kept;
}

ring_scan *ring_scan_new(const scan_plan *plan) {
    ring_scan *scan = xcalloc(1, sizeof *scan);
    scan->plan = *plan;
    buffer_reserve(&scan->filters, plan->pattern.size + plan->prefix.size + plan->suffix.size);
    scan->plan.pattern = keep(&scan->filters, plan->pattern);
    scan->plan.prefix = keep(&scan->filters, plan->prefix);
    scan->plan.suffix = keep(&scan->filters, plan->suffix);
    return scan;
}

void ring_scan_free(ring_scan *scan) {
    if (!scan)
        return;
    buffer_free(&scan->keys);
    buffer_free(&scan->filters);
    free(scan->error);
    free(scan);
}

/* Steps lengthen while the page stays short, since a filter may pass few keys. */
static uint64_t step_length(const ring_scan *scan) {
    if (scan->plan.limit == 0)
        return LARGEST_STEP;
    uint64_t missing = MIN(scan->plan.limit - scan->found, LARGEST_STEP);
    return MIN(missing << MIN(scan->steps, 16), LARGEST_STEP);
}

void ring_scan_put_step(ring_scan *scan, operation *op) {
    operation_note_command(op, command_by_id(scan->plan.kind));
    scan_plan_put_step(&scan->plan, &op->commands.own, step_length(scan), scan->found);
}

typedef struct {
    uint64_t cursor;
    slice key;
} placed_key;

static int by_cursor(const void *a, const void *b) {
    uint64_t left = ((const placed_key *)a)->cursor, right = ((const placed_key *)b)->cursor;
    return (left > right) - (left < right);
}

/* Keys of one cursor value cannot be parted. They go to the next page, unless they alone fill it.
 */
static size_t choose_cut(const ring_scan *scan, const placed_key *keys, size_t count) {
    size_t cut = scan->plan.limit - scan->found;
    while (cut > 0 && keys[cut].cursor == keys[cut - 1].cursor)
        cut--;
    if (cut == 0 && scan->found == 0)
        while (cut < count && keys[cut].cursor == keys[0].cursor)
            cut++;
    return cut;
}

/* The step brought more than the page has room for: keeps the first, and steps back to the rest. */
static void take_first_keys(ring_scan *scan, decoder *in, size_t count, key_hashing hashing) {
    placed_key *keys = xcalloc(count, sizeof *keys);
    for (size_t i = 0; i < count; i++) {
        keys[i].key = value_take(in).bytes;
        keys[i].cursor = key_order(hashing, scan->plan.database, keys[i].key) >> CURSOR_SHIFT;
    }
    qsort(keys, count, sizeof *keys, by_cursor);
    size_t cut = choose_cut(scan, keys, count);
    for (size_t i = 0; i < cut; i++)
        put_bytes(&scan->keys, keys[i].key);
    scan->found += cut;
    if (cut < count)
        scan->plan.cursor = keys[cut].cursor;
    scan->finished = true;
    free(keys);
}

static void stop(ring_scan *scan, slice error) {
    scan->error = xcalloc(error.size + 1, 1);
    memcpy(scan->error, error.data, error.size);
    scan->finished = true;
}

static void take_keys(ring_scan *scan, decoder *in, key_hashing hashing) {
    size_t count = (size_t)value_take(in).integer;
    count = MIN(count, in->rest.size);
    uint64_t limit = scan->plan.limit;
    if (limit > 0 && count > limit - scan->found) {
        take_first_keys(scan, in, count, hashing);
        return;
    }
    for (size_t i = 0; i < count; i++)
        put_bytes(&scan->keys, value_take(in).bytes);
    scan->found += count;
    size_t bytes = buffer_size(&scan->keys);
    if (limit > 0)
        scan->finished |= scan->found == limit || scan->steps == PAGE_STEPS || bytes >= PAGE_BYTES;
    else if (bytes > WHOLE_SCAN_BYTES)
        stop(scan, SLICE("ERR the matching keys take more than 1 GiB; use SCAN"));
}

void ring_scan_take_step(ring_scan *scan, operation_fate fate, slice values, key_hashing hashing) {
    if (fate != FATE_ANSWERED) {
        bool partly_applied = scan->plan.kind == COMMAND_FLUSH_STEP && scan->found > 0;
        scan->fate = partly_applied ? FATE_UNKNOWN : fate;
        scan->finished = true;
        return;
    }
    decoder in = {.rest = values};
    value head = value_take(&in);
    if (head.type == VALUE_ERROR) {
        stop(scan, head.bytes);
        return;
    }
    scan->steps++;
    scan->plan.cursor = (uint64_t)value_take(&in).integer;
    scan->finished = scan->plan.cursor == 0;
    if (scan->plan.kind == COMMAND_SCAN_STEP) {
        take_keys(scan, &in, hashing);
        return;
    }
    scan->found += (uint64_t)value_take(&in).integer;
    value drawn = value_take(&in);
    if (drawn.type == VALUE_BYTES) {
        buffer_clear(&scan->keys);
        put_bytes(&scan->keys, drawn.bytes);
    }
}
