#include "childnode/commands/effect.h"

/* The most that --max-value can be. A whole item is taken even if the setting has since shrunk. */
#define LARGEST_VALUE (512 * MIB)

enum {
    BASE = 1 << 0,
    VERSION = 1 << 1,
    DEADLINE = 1 << 2,
    END = 1 << 3,
    OFFSET = 1 << 4,
    COUNT = 1 << 5,
    BYTES = 1 << 6,
    ELEMENTS = 1 << 7,
};

static const uint8_t fields_of[EFFECT_KIND_COUNT] = {
    [EFFECT_DELETE] = 0,
    [EFFECT_STRING] = VERSION | DEADLINE | BYTES,
    [EFFECT_LIST] = VERSION | DEADLINE | END | ELEMENTS,
    [EFFECT_DEADLINE] = BASE | DEADLINE,
    [EFFECT_PATCH] = BASE | VERSION | OFFSET | BYTES,
    [EFFECT_PUSH] = BASE | VERSION | END | ELEMENTS,
    [EFFECT_TRIM] = BASE | VERSION | OFFSET | COUNT,
    [EFFECT_REMOVE] = BASE | VERSION | END | COUNT | BYTES,
};

void effect_put(rope *to, const effect *change) {
    buffer *out = &to->own;
    unsigned fields = fields_of[change->kind];
    put_u8(out, (uint8_t)change->kind);
    put_u8(out, change->name.database);
    put_bytes(out, change->name.key);
    if (fields & BASE)
        put_u64(out, change->base);
    if (fields & VERSION)
        put_u64(out, change->version);
    if (fields & DEADLINE)
        put_u64(out, (uint64_t)change->deadline);
    if (fields & END)
        put_u8(out, (uint8_t)change->end);
    if (fields & OFFSET)
        put_u32(out, change->offset);
    if (fields & COUNT)
        put_u32(out, change->count);
    if (fields & BYTES)
        rope_put_bytes(to, change->bytes, change->source);
    if (fields & ELEMENTS) {
        put_u32(out, change->elements.count);
        rope_append(to, change->elements.encoded, change->source);
    }
}

void effect_put_item(rope *to, const item *it) {
    effect whole = {.kind = EFFECT_STRING,
                    .name = {.key = item_key(it), .database = it->database},
                    .version = it->version,
                    .deadline = it->deadline,
                    .end = LIST_BACK,
                    .bytes = item_value(it),
                    .source = item_source(it)};
    if (it->kind == BLOCK_LIST) {
        whole.kind = EFFECT_LIST;
        whole.elements.count = list_length(it);
    }
    effect_put(to, &whole);
    /* The elements come last, so they can follow without being encoded twice. */
    for (uint32_t i = 0; i < whole.elements.count; i++)
        put_bytes(&to->own, list_at(it, i));
}

static list_elements take_elements(decoder *in) {
    list_elements elements = {.count = take_u32(in)};
    slice start = in->rest;
    for (uint32_t i = 0; i < elements.count && !in->failed; i++)
        take_bytes(in);
    elements.encoded = (slice){start.data, start.size - in->rest.size};
    if (elements.count == 0 || !list_accepts(NULL, elements, LARGEST_VALUE))
        in->failed = true;
    return elements;
}

bool effect_take(decoder *in, effect *change) {
    *change = (effect){.kind = take_u8(in)};
    if (change->kind < EFFECT_DELETE || change->kind >= EFFECT_KIND_COUNT)
        return false;
    unsigned fields = fields_of[change->kind];
    change->name.database = take_u8(in);
    change->name.key = take_bytes(in);
    if (fields & BASE)
        change->base = take_u64(in);
    if (fields & VERSION)
        change->version = take_u64(in);
    if (fields & DEADLINE)
        change->deadline = (millis)take_u64(in);
    if (fields & END)
        change->end = take_u8(in) ? LIST_BACK : LIST_FRONT;
    if (fields & OFFSET)
        change->offset = take_u32(in);
    if (fields & COUNT)
        change->count = take_u32(in);
    if (fields & BYTES)
        change->bytes = take_bytes(in);
    if (fields & ELEMENTS)
        change->elements = take_elements(in);
    return !in->failed && change->name.database < DATABASE_COUNT &&
           change->name.key.size <= KEY_MAX_SIZE && change->bytes.size <= LARGEST_VALUE;
}

bool effect_fits(const effect *change, const item *it, uint64_t max_value) {
    bool is_list = it->kind == BLOCK_LIST;
    switch (change->kind) {
    case EFFECT_PATCH:
        return !is_list && (uint64_t)change->offset + change->bytes.size <= max_value;
    case EFFECT_PUSH:
        return is_list && list_accepts(it, change->elements, max_value);
    case EFFECT_TRIM:
        return is_list && (uint64_t)change->offset + change->count < list_length(it);
    case EFFECT_REMOVE:
        return is_list && change->count < list_length(it) &&
               list_count_equal(it, change->bytes, change->count) == change->count;
    default:
        return true;
    }
}

static item *put_string(store *items, const effect *change, item *old) {
    item *it = store_put(items, &change->name, old, change->bytes, change->source);
    it->kind = BLOCK_STRING;
    return it;
}

/* Appending is amortised constant, since the heap's sizes grow geometrically. */
static item *patch_string(store *items, const effect *change, item *it) {
    size_t size = it->value_size, end = change->offset + change->bytes.size;
    it = store_resize(items, &change->name, it, MAX(end, size), size);
    if (change->offset > size)
        memset(item_value_bytes(it) + size, 0, change->offset - size);
    memcpy(item_value_bytes(it) + change->offset, change->bytes.data, change->bytes.size);
    return it;
}

static item *change_value(store *items, const effect *change, item *old) {
    const item_name *name = &change->name;
    switch (change->kind) {
    case EFFECT_STRING:
        return put_string(items, change, old);
    case EFFECT_LIST:
        return list_create(items, name, old, change->end, change->elements);
    case EFFECT_PATCH:
        return patch_string(items, change, old);
    case EFFECT_PUSH:
        return list_push(items, name, old, change->end, change->elements);
    case EFFECT_TRIM:
        return list_trim(items, name, old, change->offset, change->count);
    case EFFECT_REMOVE:
        return list_remove_equal(items, name, old, change->end, change->bytes, change->count);
    default:
        return old;
    }
}

item *effect_apply(store *items, const effect *change, item *old) {
    if (change->kind == EFFECT_DELETE) {
        if (old)
            store_remove(items, change->name.order, old);
        return NULL;
    }
    item *it = change_value(items, change, old);
    if (fields_of[change->kind] & VERSION)
        it->version = change->version;
    if (fields_of[change->kind] & DEADLINE)
        store_set_deadline(items, change->name.order, it, change->deadline);
    return it;
}
