/* The operations of data_type.h, for a string. */
#include "childnode/types/data_type.h"
/* Redis keeps a string of up to this size beside its header. */
#define LONGEST_EMBEDDED 44

static bool fits(store *items, const effect *change, const item *it, uint64_t max_value) {
    (void)items;
    if (change->kind == EFFECT_OBJECT)
        return stored_headers(change->bytes).data != NULL;
    return !it || (uint64_t)change->offset + change->bytes.size <= max_value;
}

/* Appending is amortised constant, since the heap's sizes grow geometrically. */
static item *patch(store *items, const effect *change, item *it) {
    size_t size = item_value(it).size, end = change->offset + change->bytes.size;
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
    it->has_headers = change->kind == EFFECT_OBJECT;
    return it;
}

static const char *encoding(store *items, const item *it) {
    (void)items;
    if (parse_redis_integer(item_value(it), &(int64_t){0}))
        return "int";
    return item_value(it).size <= LONGEST_EMBEDDED ? "embstr" : "raw";
}

const data_type string_type = {fits, apply, encoding};
