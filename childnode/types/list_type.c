/* The operations of data_type.h, for a list. */
#include "childnode/types/data_type.h"
#include "common/protocol/command.h"

static void put_snapshot(rope *to, const item *it) {
    effect whole = effect_for_item(EFFECT_LIST, it);
    whole.end = LIST_BACK;
    whole.elements.count = list_length(it);
    effect_put(to, &whole);
    /* The elements come last, so they can follow without being encoded twice. */
    for (uint32_t i = 0; i < whole.elements.count; i++)
        put_bytes(&to->own, list_at(it, i));
}

static bool fits(const effect *change, const item *it, uint64_t max_value) {
    if (change->kind == EFFECT_PUSH)
        return list_accepts(it, change->elements, max_value);
    if (change->kind == EFFECT_TRIM)
        return (uint64_t)change->offset + change->count < list_length(it);
    return change->count < list_length(it) &&
           list_count_equal(it, change->bytes, change->count) == change->count;
}

static item *apply(store *items, const effect *change, item *old) {
    const item_name *name = &change->name;
    switch (change->kind) {
    case EFFECT_LIST:
        return list_create(items, name, old, change->end, change->elements);
    case EFFECT_PUSH:
        return list_push(items, name, old, change->end, change->elements);
    case EFFECT_TRIM:
        return list_trim(items, name, old, change->offset, change->count);
    default:
        return list_remove_equal(items, name, old, change->end, change->bytes, change->count);
    }
}

const data_type list_type = {KEY_TYPE_LIST, put_snapshot, fits, apply};
