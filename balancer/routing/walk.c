#include "balancer/routing/walk.h"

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

walk *walk_new(const walk_plan *plan) {
    walk *w = xcalloc(1, sizeof *w);
    w->plan = *plan;
    buffer_reserve(&w->filters, plan->pattern.size + plan->prefix.size + plan->suffix.size);
    w->plan.pattern = keep(&w->filters, plan->pattern);
    w->plan.prefix = keep(&w->filters, plan->prefix);
    w->plan.suffix = keep(&w->filters, plan->suffix);
    return w;
}

void walk_free(walk *w) {
    if (!w)
        return;
    buffer_free(&w->keys);
    buffer_free(&w->filters);
    free(w->error);
    free(w);
}

/* Steps lengthen while the page stays short, since a filter may pass few keys. */
static uint64_t step_length(const walk *w) {
    if (w->plan.limit == 0)
        return LARGEST_STEP;
    uint64_t missing = MIN(w->plan.limit - w->found, LARGEST_STEP);
    return MIN(missing << MIN(w->steps, 16), LARGEST_STEP);
}

void walk_put_step(walk *w, operation *op) {
    const command *step = command_by_id(w->plan.kind);
    operation_put_command(op, step, w->plan.database, (uint32_t)step->arity - 1);
    command_put_number(&op->commands.own, w->plan.cursor);
    if (w->plan.kind == COMMAND_FLUSH_STEP)
        command_put_number(&op->commands.own, w->plan.all_databases);
    if (w->plan.kind != COMMAND_SCAN_STEP)
        return;
    command_put_number(&op->commands.own, step_length(w));
    put_bytes(&op->commands.own, w->plan.pattern);
    put_bytes(&op->commands.own, w->plan.prefix);
    put_bytes(&op->commands.own, w->plan.suffix);
    command_put_number(&op->commands.own, w->plan.key_types);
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
static size_t choose_cut(const walk *w, const placed_key *keys, size_t count) {
    size_t cut = w->plan.limit - w->found;
    while (cut > 0 && keys[cut].cursor == keys[cut - 1].cursor)
        cut--;
    if (cut == 0 && w->found == 0)
        while (cut < count && keys[cut].cursor == keys[0].cursor)
            cut++;
    return cut;
}

/* The step brought more than the page has room for: keeps the first, and steps back to the rest. */
static void take_first_keys(walk *w, decoder *in, size_t count, uint64_t hash_seed) {
    placed_key *keys = xcalloc(count, sizeof *keys);
    for (size_t i = 0; i < count; i++) {
        keys[i].key = value_take(in).bytes;
        keys[i].cursor = key_order(hash_seed, keys[i].key) >> CURSOR_SHIFT;
    }
    qsort(keys, count, sizeof *keys, by_cursor);
    size_t cut = choose_cut(w, keys, count);
    for (size_t i = 0; i < cut; i++)
        put_bytes(&w->keys, keys[i].key);
    w->found += cut;
    if (cut < count)
        w->plan.cursor = keys[cut].cursor;
    w->finished = true;
    free(keys);
}

static void stop(walk *w, slice error) {
    w->error = xcalloc(error.size + 1, 1);
    memcpy(w->error, error.data, error.size);
    w->finished = true;
}

static void take_keys(walk *w, decoder *in, uint64_t hash_seed) {
    size_t count = (size_t)value_take(in).integer;
    count = MIN(count, in->rest.size);
    uint64_t limit = w->plan.limit;
    if (limit > 0 && count > limit - w->found) {
        take_first_keys(w, in, count, hash_seed);
        return;
    }
    for (size_t i = 0; i < count; i++)
        put_bytes(&w->keys, value_take(in).bytes);
    w->found += count;
    size_t bytes = buffer_size(&w->keys);
    if (limit > 0)
        w->finished |= w->found == limit || w->steps == PAGE_STEPS || bytes >= PAGE_BYTES;
    else if (bytes > WHOLE_SCAN_BYTES)
        stop(w, SLICE("ERR the matching keys take more than 1 GiB; use SCAN"));
}

void walk_take_step(walk *w, operation_fate fate, slice values, uint64_t hash_seed) {
    if (fate != FATE_ANSWERED) {
        bool partly_applied = w->plan.kind == COMMAND_FLUSH_STEP && w->found > 0;
        w->fate = partly_applied ? FATE_UNKNOWN : fate;
        w->finished = true;
        return;
    }
    decoder in = {.rest = values};
    value head = value_take(&in);
    if (head.type == VALUE_ERROR) {
        stop(w, head.bytes);
        return;
    }
    w->steps++;
    w->plan.cursor = (uint64_t)value_take(&in).integer;
    w->finished = w->plan.cursor == 0;
    if (w->plan.kind == COMMAND_SCAN_STEP)
        take_keys(w, &in, hash_seed);
    else
        w->found += (uint64_t)value_take(&in).integer;
}
