#include "childnode/types/effect.h"

#include "common/protocol/command.h"

#include <math.h>

/* The most that --max-value can be. A whole item is taken even if the setting has since shrunk. */
#define LARGEST_VALUE (512 * MIB + LARGEST_HEADERS)

enum {
    WHOLE = FIELD_VERSION | FIELD_DEADLINE,
    DELTA = FIELD_BASE | FIELD_VERSION,
    WITH_MEMBERS = KEY_TYPE_HASH | KEY_TYPE_SET | KEY_TYPE_SORTED_SET,
};

const effect_form effect_forms[EFFECT_KIND_COUNT] = {
    [EFFECT_DELETE] = {0},
    [EFFECT_STRING] = {WHOLE | FIELD_BYTES, .makes = BLOCK_STRING},
    [EFFECT_LIST] = {WHOLE | FIELD_END | FIELD_TEXTS, .makes = BLOCK_LIST},
    [EFFECT_DEADLINE] = {.fields = FIELD_BASE | FIELD_DEADLINE},
    [EFFECT_PATCH] = {DELTA | FIELD_OFFSET | FIELD_BYTES, .applies_to = KEY_TYPE_STRING},
    [EFFECT_PUSH] = {DELTA | FIELD_END | FIELD_TEXTS, .applies_to = KEY_TYPE_LIST},
    [EFFECT_TRIM] = {DELTA | FIELD_OFFSET | FIELD_COUNT, .applies_to = KEY_TYPE_LIST},
    [EFFECT_REMOVE] = {DELTA | FIELD_END | FIELD_COUNT | FIELD_BYTES, .applies_to = KEY_TYPE_LIST},
    [EFFECT_HASH] = {WHOLE | FIELD_TEXTS, .makes = BLOCK_HASH},
    [EFFECT_SET] = {WHOLE | FIELD_TEXTS, .makes = BLOCK_SET},
    [EFFECT_SORTED_SET] = {WHOLE | FIELD_CONDITIONS | FIELD_TEXTS, .makes = BLOCK_SORTED_SET},
    [EFFECT_PUT] = {DELTA | FIELD_CONDITIONS | FIELD_TEXTS, .applies_to = WITH_MEMBERS},
    [EFFECT_DROP] = {DELTA | FIELD_TEXTS, .applies_to = WITH_MEMBERS},
    [EFFECT_SPLICE] = {DELTA | FIELD_OFFSET | FIELD_COUNT | FIELD_TEXTS,
                       .applies_to = KEY_TYPE_LIST | KEY_TYPE_SORTED_SET},
    [EFFECT_COPY] = {.fields = DELTA | FIELD_ORIGIN},
    [EFFECT_OBJECT] = {WHOLE | FIELD_BYTES, .makes = BLOCK_STRING},
};

effect_kind effect_that_makes(block_kind kind) {
    effect_kind found = EFFECT_STRING;
    while (effect_forms[found].makes != kind)
        found++;
    return found;
}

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
    if (fields & FIELD_CONDITIONS)
        put_u8(out, (uint8_t)change->conditions);
    if (fields & FIELD_ORIGIN) {
        put_u8(out, change->origin.database);
        put_bytes(out, change->origin.key);
    }
    if (fields & FIELD_BYTES)
        rope_put_bytes(to, change->bytes, change->source);
    if (!(fields & FIELD_TEXTS))
        return;
    put_u32(out, change->texts.count);
    if (change->texts.gathered)
        rope_append_rope(to, change->texts.gathered);
    else
        rope_append(to, change->texts.encoded, change->source);
}

static text_list take_texts(decoder *in) {
    text_list texts = {.count = take_u32(in)};
    slice start = in->rest;
    for (uint32_t i = 0; i < texts.count && !in->failed; i++)
        if (take_bytes(in).size > LARGEST_VALUE)
            in->failed = true;
    texts.encoded = (slice){start.data, start.size - in->rest.size};
    return texts;
}

static item_name take_name(decoder *in) {
    item_name name = {.database = take_u8(in)};
    name.key = take_bytes(in);
    in->failed |= name.database >= DATABASE_COUNT || name.key.size > KEY_MAX_SIZE;
    return name;
}

bool effect_take(decoder *in, effect *change) {
    *change = (effect){.kind = take_u8(in)};
    if (change->kind < EFFECT_DELETE || change->kind >= EFFECT_KIND_COUNT)
        return false;
    unsigned fields = effect_forms[change->kind].fields;
    change->name = take_name(in);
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
    if (fields & FIELD_CONDITIONS)
        change->conditions = take_u8(in);
    if (fields & FIELD_ORIGIN)
        change->origin = take_name(in);
    if (fields & FIELD_BYTES)
        change->bytes = take_bytes(in);
    if (fields & FIELD_TEXTS)
        change->texts = take_texts(in);
    return !in->failed && change->bytes.size <= LARGEST_VALUE;
}

static rope_run texts_from(const effect *change, size_t offset) {
    const text_list *texts = &change->texts;
    if (texts->gathered)
        return rope_at(texts->gathered, offset);
    return (rope_run){{texts->encoded.data + offset, texts->encoded.size - offset}, change->source};
}

rope_run effect_next_text(const effect *change, size_t *offset) {
    size_t size = take_u32(&(decoder){.rest = texts_from(change, *offset).bytes});
    rope_run text = texts_from(change, *offset + sizeof(uint32_t));
    text.bytes.size = size;
    *offset += sizeof(uint32_t) + size;
    return text;
}

void texts_put_score(rope *to, double score) {
    uint64_t bits;
    memcpy(&bits, &score, sizeof bits);
    put_u32(&to->own, sizeof bits);
    put_u64(&to->own, bits);
}

double score_in(slice text) {
    double score;
    uint64_t bits = take_u64(&(decoder){.rest = text});
    memcpy(&score, &bits, sizeof score);
    return text.size == sizeof bits ? score : NAN;
}
