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

static inline bool effect_is_delta(const effect *change) {
    return change->kind >= EFFECT_DEADLINE;
}

void effect_put(rope *to, const effect *change);

/* Appends the effect that puts this whole item. */
void effect_put_item(rope *to, const item *it);

/* Borrows from the input. False if it is malformed. */
bool effect_take(decoder *in, effect *change);

/* Whether a delta makes sense for the item that has its base version. */
bool effect_fits(const effect *change, const item *it, uint64_t max_value);

/* `old` is the item of that name, or NULL. Returns what is there afterwards. */
item *effect_apply(store *items, const effect *change, item *old);
