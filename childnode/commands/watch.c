/* WATCH and EXEC. A node keeps nothing for a watcher: its balancer keeps a mark for each key,
 *
 *     u8 database | key | u8 whether it existed | u64 the table's identity | u64 the version clock
 *
 * and sends them back in a GUARD, ahead of the transaction. */
#include "childnode/commands/handlers.h"

static void put_mark(call *c, buffer *marks) {
    put_u8(marks, c->name.database);
    put_bytes(marks, c->name.key);
    put_u8(marks, c->item != NULL);
    put_u64(marks, c->data->watches.identity);
    put_u64(marks, c->data->version_clock);
}

void run_watch_keys(call *c) {
    watch_begin(&c->data->watches);
    buffer marks = {0};
    bool has_all = true;
    for (put_mark(c, &marks); c->left > 0 && (has_all = call_select(c, call_take(c)));)
        put_mark(c, &marks);
    if (has_all)
        call_reply_text(c, VALUE_BYTES, (rope_run){buffer_slice(&marks), NULL});
    buffer_free(&marks);
}

/* Of the call's key, by the rest of its mark. */
static bool is_unchanged(const call *c, decoder *mark) {
    const watch_table *table = &c->data->watches;
    bool existed = take_u8(mark);
    uint64_t identity = take_u64(mark), then = take_u64(mark);
    if (!table->stamps || identity != table->identity || existed != (c->item != NULL))
        return false;
    if (c->item)
        return item_version(c->item) <= then &&
               watch_last_stamp(table, &c->name, STAMP_DEADLINE) <= then;
    const item *expired = store_find(&c->data->items, &c->name);
    return (!expired || item_version(expired) <= then) &&
           watch_last_stamp(table, &c->name, STAMP_DELETION) <= then;
}

void run_guard(call *c) {
    bool holds = true;
    c->values->is_aborted = true;
    for (decoder marks = {.rest = call_take(c)}; marks.rest.size > 0 && !marks.failed;) {
        c->name.database = take_u8(&marks) % DATABASE_COUNT;
        if (!call_select(c, take_bytes(&marks)))
            return;
        holds &= is_unchanged(c, &marks);
    }
    c->values->is_aborted = !holds;
    put_u8(c->reply, holds ? VALUE_NIL : VALUE_NIL_ARRAY);
}
