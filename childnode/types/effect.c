#include "childnode/types/effect.h"

/* The most that --max-value can be. A whole item is taken even if the setting has since shrunk. */
#define LARGEST_VALUE (512 * MIB)

const effect_form effect_forms[EFFECT_KIND_COUNT] = {
    [EFFECT_DELETE] = {0, 0},
    [EFFECT_STRING] = {BLOCK_STRING, FIELD_VERSION | FIELD_DEADLINE | FIELD_BYTES},
    [EFFECT_LIST] = {BLOCK_LIST, FIELD_VERSION | FIELD_DEADLINE | FIELD_END | FIELD_ELEMENTS},
    [EFFECT_DEADLINE] = {0, FIELD_BASE | FIELD_DEADLINE},
    [EFFECT_PATCH] = {BLOCK_STRING, FIELD_BASE | FIELD_VERSION | FIELD_OFFSET | FIELD_BYTES},
    [EFFECT_PUSH] = {BLOCK_LIST, FIELD_BASE | FIELD_VERSION | FIELD_END | FIELD_ELEMENTS},
    [EFFECT_TRIM] = {BLOCK_LIST, FIELD_BASE | FIELD_VERSION | FIELD_OFFSET | FIELD_COUNT},
    [EFFECT_REMOVE] = {BLOCK_LIST,
                       FIELD_BASE | FIELD_VERSION | FIELD_END | FIELD_COUNT | FIELD_BYTES},
};

void effect_put(rope *to, const effect *change) {
    buffer *out = &to->own;
    unsigned fields = effect_forms[change->kind].fields;
    put_u8(out, (uint8_t)change->kind);
    put_u8(out, change->name.database);
    put_bytes(out, change->name.key);
    if (fields & FIELD_BASE)
        put_u64(out, change->base);
    if (fields & FIELD_VERSION)
        put_u64(out, change->version);
    if (fields & FIELD_DEADLINE)
        put_u64(out, (uint64_t)change->deadline);
    if (fields & FIELD_END)
        put_u8(out, (uint8_t)change->end);
    if (fields & FIELD_OFFSET)
        put_u32(out, change->offset);
    if (fields & FIELD_COUNT)
        put_u32(out, change->count);
    if (fields & FIELD_BYTES)
        rope_put_bytes(to, change->bytes, change->source);
    if (fields & FIELD_ELEMENTS) {
        put_u32(out, change->elements.count);
        rope_append(to, change->elements.encoded, change->source);
    }
}

effect effect_for_item(effect_kind kind, const item *it) {
    return (effect){.kind = kind,
                    .name = {.key = item_key(it), .database = it->database},
                    .version = it->version,
                    .deadline = it->deadline};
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
    unsigned fields = effect_forms[change->kind].fields;
    change->name.database = take_u8(in);
    change->name.key = take_bytes(in);
    if (fields & FIELD_BASE)
        change->base = take_u64(in);
    if (fields & FIELD_VERSION)
        change->version = take_u64(in);
    if (fields & FIELD_DEADLINE)
        change->deadline = (millis)take_u64(in);
    if (fields & FIELD_END)
        change->end = take_u8(in) ? LIST_BACK : LIST_FRONT;
    if (fields & FIELD_OFFSET)
        change->offset = take_u32(in);
    if (fields & FIELD_COUNT)
        change->count = take_u32(in);
    if (fields & FIELD_BYTES)
        change->bytes = take_bytes(in);
    if (fields & FIELD_ELEMENTS)
        change->elements = take_elements(in);
    return !in->failed && change->name.database < DATABASE_COUNT &&
           change->name.key.size <= KEY_MAX_SIZE && change->bytes.size <= LARGEST_VALUE;
}
