/* The commands that go round the ring by cursor, a slice of work at a time. */
#include "childnode/commands/glob.h"
#include "childnode/commands/handlers.h"
#include "childnode/store/work.h"

#include <stdlib.h>

/* Enough to spell any key with escapes. It bounds the time that compiling it can take. */
#define PATTERN_MAX_SIZE (2 * KEY_MAX_SIZE)
#define GLOB_STEPS_PER_WORK 128
#define HASHED_BYTES_PER_WORK 1024
#define SENT_BYTES_PER_WORK 128     /* of a key: compared, and copied to fresh memory */
#define RETURNED_BYTES_PER_WORK 256 /* to the system */

typedef struct walk walk;

struct walk {
    call *call;
    uint64_t from; /* the first order not yet passed */
    size_t work;   /* the walk stops, between cursor values, once this is spent */
    int64_t found;

    /* Deals with a whole page by its counts, if it can. */
    bool (*skip)(walk *w, const page *p);
    void (*visit)(walk *w, ordered_item next);

    bool all_databases;
    uint64_t keys_left, key_types;
    glob *pattern;
    slice prefix, suffix;
};

static bool take_cursor(call *c, walk *w) {
    w->call = c;
    uint64_t cursor;
    if (!call_take_number(c, &cursor))
        return false;
    if (cursor > CURSOR_MAX || !arc_contains(c->span, cursor_position(cursor)))
        return call_fail(c, "ERR invalid cursor");
    w->from = cursor << CURSOR_SHIFT;
    w->work = WORK_SLICE;
    return true;
}

/* To put a page in order is to hash every key in it, whether or not the walk wants that key. */
static size_t work_to_open(const page *p) {
    size_t work = 1 + p->count / 2;
    if (p->bytes <= (uint64_t)p->count * HASHED_BYTES_PER_WORK / 4)
        return work; /* even whole items are too small to matter */
    size_t key_bytes = 0;
    for (uint32_t slot = 0; slot < p->capacity; slot++) {
        const item *it = page_item(p, slot);
        key_bytes += it ? it->key_size : 0;
    }
    return work + key_bytes / HASHED_BYTES_PER_WORK;
}

/* Returns the last order that it passed. */
static uint64_t walk_page(walk *w, uint64_t to) {
    const directory *index = &w->call->data->items.index;
    size_t at = directory_search(index, w->from);
    uint64_t passed = MIN(directory_last_order(index, at), to);
    if (directory_within(index, at, w->from, to) && w->skip(w, &index->pages[at])) {
        work_spend(&w->work, 2);
        return passed;
    }
    item_run run = directory_gather(index, at, w->from, to);
    size_t opening = work_to_open(&index->pages[at]);
    for (size_t i = 0; i < run.count; i++) {
        uint64_t cursor = run.items[i].order >> CURSOR_SHIFT;
        if (w->work == 0 && i > 0 && cursor != run.items[i - 1].order >> CURSOR_SHIFT) {
            passed = (cursor << CURSOR_SHIFT) - 1;
            break;
        }
        w->visit(w, run.items[i]);
    }
    free(run.items);
    work_spend(&w->work, opening); /* last, or a dear page would be opened once for each key */
    return passed;
}

/* Returns the next cursor. Past the ring's end the order wraps round, which makes that 0. */
static int64_t run_walk(walk *w) {
    uint64_t to = arc_last_order(w->call->span), passed;
    do {
        passed = walk_page(w, to);
        w->from = passed + 1;
    } while (passed < to && w->work > 0);
    return (int64_t)(w->from >> CURSOR_SHIFT);
}

static void walk_and_reply_with_count(walk *w) {
    int64_t next = run_walk(w);
    value_put_array(w->call->reply, 2);
    value_put_integer(w->call->reply, next);
    value_put_integer(w->call->reply, w->found);
}

static uint32_t count_in_database(const walk *w, const page *p) {
    if (w->all_databases || p->count == 0)
        return p->count;
    return p->table->in_database[w->call->name.database];
}

static bool has_none_in_database(walk *w, const page *p) {
    return count_in_database(w, p) == 0;
}

static bool is_in_database(const walk *w, const item *it) {
    return w->all_databases || it->database == w->call->name.database;
}

static bool is_live(const walk *w, const item *it) {
    return is_in_database(w, it) && !item_expired(it, w->call->wall);
}

static bool passes_filters(walk *w, const item *it) {
    slice key = item_key(it);
    if (!(w->key_types & data_type_of(it)->key_type) ||
        key.size < MAX(w->prefix.size, w->suffix.size) ||
        !slice_equal((slice){key.data, w->prefix.size}, w->prefix) ||
        !slice_equal((slice){key.data + key.size - w->suffix.size, w->suffix.size}, w->suffix))
        return false;
    size_t steps = 0;
    bool matches = glob_matches(w->pattern, key, &steps);
    work_spend(&w->work, steps / GLOB_STEPS_PER_WORK);
    return matches;
}

static size_t work_for_key(const item *it) {
    return 1 + item_key(it).size / SENT_BYTES_PER_WORK;
}

static void scan_item(walk *w, ordered_item next) {
    if (!is_live(w, next.item))
        return;
    if (passes_filters(w, next.item)) {
        value_put_bytes(w->call->reply, item_key(next.item));
        w->found++;
    }
    work_spend(&w->work, work_for_key(next.item));
    if (w->keys_left <= 1)
        w->work = 0;
    else
        w->keys_left--;
}

void run_scan_step(call *c) {
    walk w = {.skip = has_none_in_database, .visit = scan_item};
    if (!take_cursor(c, &w) || !call_take_number(c, &w.keys_left))
        return;
    slice pattern = call_take(c);
    w.prefix = call_take(c);
    w.suffix = call_take(c);
    if (!call_take_number(c, &w.key_types))
        return;
    if (pattern.size > PATTERN_MAX_SIZE) {
        call_fail(c, "ERR pattern exceeds maximum allowed size (16 KiB)");
        return;
    }
    size_t steps = 0;
    w.pattern = glob_new(pattern, &steps);
    work_spend(&w.work, steps / GLOB_STEPS_PER_WORK);

    value_put_array(c->reply, 2);
    value_put_integer(c->reply, 0);
    size_t cursor_at = buffer_size(c->reply) - sizeof(uint64_t);
    value_put_array(c->reply, 0);
    size_t count_at = buffer_size(c->reply) - sizeof(uint32_t);
    uint64_t next = (uint64_t)run_walk(&w);
    patch_u32(c->reply, cursor_at, (uint32_t)next);
    patch_u32(c->reply, cursor_at + sizeof(uint32_t), (uint32_t)(next >> 32));
    patch_u32(c->reply, count_at, (uint32_t)w.found);
    glob_free(w.pattern);
}

static bool count_page(walk *w, const page *p) {
    if (p->earliest <= w->call->wall)
        return has_none_in_database(w, p);
    w->found += count_in_database(w, p);
    return true;
}

static void count_item(walk *w, ordered_item next) {
    w->found += is_live(w, next.item);
}

void run_count_step(call *c) {
    walk w = {.skip = count_page, .visit = count_item};
    if (take_cursor(c, &w))
        walk_and_reply_with_count(&w);
}

/* Items lie in memory in no order, so slabs empty late in a flush, and then one with nearly every
 * item. The cost is therefore in what the heap gives back, not in the item's own size. */
static void flush_item(walk *w, ordered_item next) {
    if (!is_in_database(w, next.item))
        return;
    w->found++;
    work_spend(&w->work, work_for_key(next.item));
    size_t held = store_memory_held(&w->call->data->items);
    keyspace_delete(w->call->data, next, w->call->effects);
    size_t still_held = store_memory_held(&w->call->data->items);
    work_spend(&w->work, (held - MIN(held, still_held)) / RETURNED_BYTES_PER_WORK);
}

void run_flush_step(call *c) {
    walk w = {.skip = has_none_in_database, .visit = flush_item};
    uint64_t all_databases;
    if (!take_cursor(c, &w) || !call_take_number(c, &all_databases))
        return;
    w.all_databases = all_databases != 0;
    walk_and_reply_with_count(&w);
}
