/* The operations of data_type.h, for a string. */
#include "childnode/types/data_type.h"
#include "common/protocol/command.h"

static void put_snapshot(rope *to, const item *it) {
    effect whole = effect_for_item(EFFECT_STRING, it);
    whole.bytes = item_value(it);
    whole.source = item_source(it);
    effect_put(to, &whole);
}

static bool fits(const effect *patch, const item *it, uint64_t max_value) {
    (void)it;
    return (uint64_t)patch->offset + patch->bytes.size <= max_value;
}

/* Appending is amortised constant, since the heap's sizes grow geometrically. */
static item *patch(store *items, const effect *change, item *it) {
    size_t size = it->value_size, end = change->offset + change->bytes.size;
    it = store_resize(items, &change->name, it, MAX(end, size), size);
    if (change->offset > size)
        memset(item_value_bytes(it) + size, 0, change->offset - size);
    memcpy(item_value_bytes(it) + change->offset, change->bytes.data, change->bytes.size);
    return it;
}

static item *apply(store *items, const effect *change, item *old) {
    if (change->kind == EFFECT_PATCH)
        return patch(items, change, old);
    item *it = store_put(items, &change->name, old, change->bytes, change->source);
    it->kind = BLOCK_STRING;
    return it;
}

const data_type string_type = {KEY_TYPE_STRING, put_snapshot, fits, apply};
