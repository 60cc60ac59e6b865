/* The commands that go round the ring by cursor, a slice of work at a time. */
#include "childnode/commands/fill_tokens.h"
#include "childnode/commands/glob.h"
#include "childnode/commands/handlers.h"
#include "childnode/heap/work.h"
#include "common/base/random.h"

#include <stdlib.h>

#define HASHED_BYTES_PER_WORK 1024
#define SENT_BYTES_PER_WORK 128     /* of a key: compared, and copied to fresh memory */
#define RETURNED_BYTES_PER_WORK 256 /* to the system */

typedef struct scan_step scan_step;

struct scan_step {
    call *call;
    uint64_t from; /* the first order not yet passed */
    uint64_t to;   /* the last that it may pass */
    size_t work;   /* the step stops, between cursor values, once this is spent */
    int64_t found;

    /* Deals with a whole page by its counts, if it can. */
    bool (*skip)(scan_step *step, const page *p);
    void (*visit)(scan_step *step, ordered_item next);

    bool all_databases;
    uint64_t keys_left, key_types;
    glob *pattern;
    slice prefix, suffix;

    buffer left_out; /* of a dump's step */

    /* For a random key: */
    uint64_t found_before;
    const page *chosen_page;
    const item *chosen;
};

static bool take_cursor(call *c, scan_step *step) {
    step->call = c;
    uint64_t cursor;
    if (!call_take_number(c, &cursor))
        return false;
    if (cursor > CURSOR_MAX || !arc_contains(c->span, cursor_position(cursor)))
        return call_fail(c, "ERR invalid cursor");
    step->from = cursor << CURSOR_SHIFT;
    step->to = arc_last_order(c->span);
    step->work = WORK_SLICE;
    return true;
}

/* To put a page in order is to hash every key in it, whether or not the step wants that key. */
static size_t work_to_open(const page *p) {
    size_t work = 1 + p->count / 2;
    if (p->bytes <= (uint64_t)p->count * HASHED_BYTES_PER_WORK / 4)
        return work; /* even whole items are too small to matter */
    size_t key_bytes = 0;
    for (uint32_t slot = 0; slot < p->capacity; slot++) {
        const item *it = page_item(p, slot);
        key_bytes += it ? item_key_size(it) : 0;
    }
    return work + key_bytes / HASHED_BYTES_PER_WORK;
}

/* Returns the last order that it passed. */
static uint64_t pass_page(scan_step *step, uint64_t to) {
    const directory *index = &step->call->data->items.index;
    size_t at = directory_search(index, step->from);
    uint64_t passed = MIN(directory_last_order(index, at), to);
    if (directory_within(index, at, step->from, to) && step->skip(step, &index->pages[at])) {
        work_spend(&step->work, 2);
        return passed;
    }
    item_run run = directory_gather(index, at, step->from, to);
    size_t opening = work_to_open(&index->pages[at]);
    for (size_t i = 0; i < run.count; i++) {
        uint64_t cursor = run.items[i].order >> CURSOR_SHIFT;
        if (step->work == 0 && i > 0 && cursor != run.items[i - 1].order >> CURSOR_SHIFT) {
            passed = (cursor << CURSOR_SHIFT) - 1;
            break;
        }
        step->visit(step, run.items[i]);
    }
    free(run.items);
    work_spend(&step->work, opening); /* last, or a dear page would be opened once for each key */
    return passed;
}

/* Returns the next cursor. Past the ring's end the order wraps round, which makes that 0. */
static int64_t take_step(scan_step *step) {
    uint64_t to = step->to, passed;
    do {
        passed = pass_page(step, to);
        step->from = passed + 1;
    } while (passed < to && step->work > 0);
    return (int64_t)(step->from >> CURSOR_SHIFT);
}

static void step_and_reply_with_count(scan_step *step) {
    int64_t next = take_step(step);
    value_put_array(step->call->reply, 2);
    value_put_integer(step->call->reply, next);
    value_put_integer(step->call->reply, step->found);
}

static uint32_t count_in_database(const scan_step *step, const page *p) {
    if (step->all_databases || p->count == 0)
        return p->count;
    return p->table->in_database[step->call->name.database].items;
}

static bool has_none_in_database(scan_step *step, const page *p) {
    return count_in_database(step, p) == 0;
}

static bool is_in_database(const scan_step *step, const item *it) {
    return step->all_databases || it->database == step->call->name.database;
}

static bool is_live(const scan_step *step, const item *it) {
    return is_in_database(step, it) && !item_expired(it, step->call->wall);
}

static bool passes_filters(scan_step *step, const item *it) {
    slice key = item_key(it);
    if (!(step->key_types & item_key_type(it)) ||
        key.size < MAX(step->prefix.size, step->suffix.size) ||
        !slice_equal((slice){key.data, step->prefix.size}, step->prefix) ||
        !slice_equal((slice){key.data + key.size - step->suffix.size, step->suffix.size},
                     step->suffix))
        return false;
    size_t steps = 0;
    bool matches = glob_matches(step->pattern, key, &steps);
    work_spend(&step->work, steps / GLOB_STEPS_PER_WORK);
    return matches;
}

static size_t work_for_key(const item *it) {
    return 1 + item_key(it).size / SENT_BYTES_PER_WORK;
}

static void scan_item(scan_step *step, ordered_item next) {
    if (!is_live(step, next.item))
        return;
    if (passes_filters(step, next.item)) {
        value_put_bytes(step->call->reply, item_key(next.item));
        step->found++;
    }
    work_spend(&step->work, work_for_key(next.item));
    if (step->keys_left <= 1)
        step->work = 0;
    else
        step->keys_left--;
}

void run_scan_step(call *c) {
    scan_step step = {.skip = has_none_in_database, .visit = scan_item};
    if (!take_cursor(c, &step) || !call_take_number(c, &step.keys_left))
        return;
    slice pattern = call_take(c);
    step.prefix = call_take(c);
    step.suffix = call_take(c);
    if (!call_take_number(c, &step.key_types))
        return;
    if (pattern.size > PATTERN_MAX_SIZE) {
        call_fail(c, ERROR_PATTERN_TOO_LARGE);
        return;
    }
    size_t steps = 0;
    step.pattern = glob_new(pattern, &steps);
    work_spend(&step.work, steps / GLOB_STEPS_PER_WORK);

    value_put_array(c->reply, 2);
    value_put_integer(c->reply, 0);
    size_t cursor_at = buffer_size(c->reply) - sizeof(uint64_t);
    value_put_array(c->reply, 0);
    size_t count_at = buffer_size(c->reply) - sizeof(uint32_t);
    uint64_t next = (uint64_t)take_step(&step);
    patch_u64(c->reply, cursor_at, next);
    patch_u32(c->reply, count_at, (uint32_t)step.found);
    glob_free(step.pattern);
}

static void dump_next(scan_step *step, ordered_item next) {
    call *c = step->call;
    size_t before = buffer_size(c->reply) + buffer_size(&step->left_out);
    if (is_live(step, next.item))
        step->found += dump_item(&c->data->items, next.item, c->reply, &step->left_out);
    size_t size = buffer_size(c->reply) + buffer_size(&step->left_out) - before;
    work_spend(&step->work, 1 + size / SENT_BYTES_PER_WORK / 2);
}

void run_dump_step(call *c) {
    scan_step step = {.skip = has_none_in_database, .visit = dump_next, .all_databases = true};
    if (!take_cursor(c, &step))
        return;
    value_put_array(c->reply, 4);
    value_put_integer(c->reply, 0);
    size_t cursor_at = buffer_size(c->reply) - sizeof(uint64_t);
    value_put_integer(c->reply, 0);
    size_t count_at = buffer_size(c->reply) - sizeof(uint64_t);
    value_put_head(c->reply, VALUE_BYTES, 0);
    size_t records_at = buffer_size(c->reply);
    uint64_t next = (uint64_t)take_step(&step);
    patch_u64(c->reply, cursor_at, next);
    patch_u64(c->reply, count_at, (uint64_t)step.found);
    patch_u32(c->reply, records_at - sizeof(uint32_t),
              (uint32_t)(buffer_size(c->reply) - records_at));
    value_put_bytes(c->reply, buffer_slice(&step.left_out));
    buffer_free(&step.left_out);
}

static bool count_page(scan_step *step, const page *p) {
    if (p->earliest <= step->call->wall)
        return has_none_in_database(step, p);
    step->found += count_in_database(step, p);
    return true;
}

static void count_item(scan_step *step, ordered_item next) {
    step->found += is_live(step, next.item);
}

void run_count_step(call *c) {
    scan_step step = {.skip = count_page, .visit = count_item};
    if (take_cursor(c, &step))
        step_and_reply_with_count(&step);
}

/* Whether to choose among the keys that were found since there were `earlier`. */
static bool prefers_latest(const scan_step *step, int64_t earlier) {
    uint64_t latest = (uint64_t)(step->found - earlier);
    uint64_t all = step->found_before + (uint64_t)step->found;
    return latest > 0 && random_next(&step->call->data->policy.random) % MAX(all, 1) < latest;
}

static bool consider_page(scan_step *step, const page *p) {
    int64_t earlier = step->found;
    bool is_counted = count_page(step, p);
    if (prefers_latest(step, earlier))
        step->chosen_page = p;
    return is_counted;
}

static void consider_item(scan_step *step, ordered_item next) {
    int64_t earlier = step->found;
    count_item(step, next);
    if (prefers_latest(step, earlier)) {
        step->chosen = next.item;
        step->chosen_page = NULL;
    }
}

static const item *choose_in_page(const scan_step *step, const page *p) {
    uint32_t skipped = random_below(&step->call->data->policy.random, count_in_database(step, p));
    for (uint32_t slot = 0;; slot++) {
        const item *it = page_item(p, slot);
        if (it && is_in_database(step, it) && skipped-- == 0)
            return it;
    }
}

void run_random_step(call *c) {
    scan_step step = {.skip = consider_page, .visit = consider_item};
    if (!take_cursor(c, &step) || !call_take_number(c, &step.found_before))
        return;
    int64_t next = take_step(&step);
    const item *chosen = step.chosen_page ? choose_in_page(&step, step.chosen_page) : step.chosen;
    value_put_array(c->reply, 3);
    value_put_integer(c->reply, next);
    value_put_integer(c->reply, step.found);
    if (chosen)
        value_put_bytes(c->reply, item_key(chosen));
    else
        value_put_nil(c->reply);
}

/* Items lie in memory in no order, so slabs empty late in a flush, and then one with nearly every
 * item. The cost is therefore in what the heap gives back, not in the item's own size. */
static void flush_item(scan_step *step, ordered_item next) {
    if (!is_in_database(step, next.item))
        return;
    step->found++;
    work_spend(&step->work, work_for_key(next.item));
    size_t held = store_memory_held(&step->call->data->items);
    keyspace_delete(step->call->data, next, step->call->effects);
    size_t still_held = store_memory_held(&step->call->data->items);
    work_spend(&step->work, (held - MIN(held, still_held)) / RETURNED_BYTES_PER_WORK);
}

void run_flush_step(call *c) {
    scan_step step = {.skip = has_none_in_database, .visit = flush_item};
    uint64_t all_databases;
    if (!take_cursor(c, &step) || !call_take_number(c, &all_databases))
        return;
    step.all_databases = all_databases != 0;
    /* First, or a fill could store an old value behind the flush. */
    if (step.all_databases || c->name.database == 0)
        step.to = fill_tokens_flush(c->data, step.from, step.to, WORK_SLICE / 2, c->effects);
    step_and_reply_with_count(&step);
}
