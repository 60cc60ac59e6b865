/* Effects: the changes that can happen to an item, and their form in a stream.
 *
 *     u8 kind | u8 database | key | the kind's fields, in the order of the struct below
 *
 * A primary changes its items only by applying effects, with the code that its followers use on
 * the same effects. That is why copies stay equal. */
#pragma once

#include "childnode/store/list.h"
#include "common/base/rope.h"

/* These numbers are on the wire: add to the end. */
typedef enum {
    EFFECT_DELETE = 1,
    EFFECT_STRING, /* puts a whole item: version, deadline, bytes */
    EFFECT_LIST,   /* puts a whole item: version, deadline, and elements pushed at `end` */

    /* Deltas, which apply to the version `base`: */
    EFFECT_DEADLINE, /* deadline; the version stays */
    EFFECT_PATCH,    /* version, and bytes to write at `offset`, with zeros up to there */
    EFFECT_PUSH,     /* version, and elements to push at `end` */
    EFFECT_TRIM,     /* version, and `offset` elements to drop at the front, `count` at the back */
    EFFECT_REMOVE,   /* version, and `count` elements equal to bytes to drop, nearest to `end` */

    EFFECT_KIND_COUNT,
} effect_kind;

/* What else a stream carries among them, from PROTOCOL_EXACTLY_ONCE on. */
enum {
    EFFECT_RECORD = 128, /* childnode/records/reply_records.h */
    EFFECT_MARKS,
    EFFECT_HIDDEN, /* the effect that follows is on a hidden item: childnode/commands/hidden.h */
};

typedef struct {
    effect_kind kind;
    item_name name; /* the order does not travel */
    uint64_t base, version;
    millis deadline;
    list_end end;
    uint32_t offset, count;
    slice bytes;
    list_elements elements;
    blob *source; /* that large bytes or elements lie in; may be NULL */
} effect;

enum {
    FIELD_BASE = 1 << 0,
    FIELD_VERSION = 1 << 1,
    FIELD_DEADLINE = 1 << 2,
    FIELD_END = 1 << 3,
    FIELD_OFFSET = 1 << 4,
    FIELD_COUNT = 1 << 5,
    FIELD_BYTES = 1 << 6,
    FIELD_ELEMENTS = 1 << 7,
};

typedef struct {
    block_kind applies_to; /* 0 for any type */
    unsigned fields;
} effect_form;

extern const effect_form effect_forms[EFFECT_KIND_COUNT];

static inline bool effect_is_delta(const effect *change) {
    return effect_forms[change->kind].fields & FIELD_BASE;
}

void effect_put(rope *to, const effect *change);

/* One that puts this whole item, once the caller has added the value. */
effect effect_for_item(effect_kind kind, const item *it);

/* Borrows from the input. False if it is malformed. */
bool effect_take(decoder *in, effect *change);
