/* Effects: the changes that can happen to an item, and their form in a stream.
 *
 *     u8 kind | u8 database | key | the kind's fields, in the order of the struct below
 *
 * A primary changes its items only by applying effects, with the code that its followers use on
 * the same effects. That is why copies stay equal. */
#pragma once

#include "childnode/store/item.h"

/* These numbers are on the wire: add to the end. */
typedef enum {
    EFFECT_DELETE = 1,
    EFFECT_STRING, /* puts a whole item: version, deadline, bytes */
    EFFECT_LIST,   /* puts a whole item: version, deadline, and texts pushed at `end` */

    /* Deltas, which apply to the version `base`: */
    EFFECT_DEADLINE, /* deadline; the version stays */
    EFFECT_PATCH,    /* version, and bytes to write at `offset`, with zeros up to there */
    EFFECT_PUSH,     /* version, and texts to push at `end` */
    EFFECT_TRIM,     /* version, and `offset` elements to drop at the front, `count` at the back */
    EFFECT_REMOVE,   /* version, and `count` elements equal to bytes to drop, nearest to `end` */

    /* From PROTOCOL_COLLECTIONS on. Three put a whole item: version, deadline, and elements. */
    EFFECT_HASH,
    EFFECT_SET,
    EFFECT_SORTED_SET,
    EFFECT_PUT,    /* a delta: version, and elements to add or replace */
    EFFECT_DROP,   /* a delta: version, and members to remove */
    EFFECT_SPLICE, /* a delta: version, and texts in the place of `count` elements at `offset` */
    EFFECT_COPY,   /* puts the value and deadline of the item `origin`, whose version is `base` */
    EFFECT_OBJECT, /* as EFFECT_STRING, with bytes that end in headers (item.h) */

    EFFECT_KIND_COUNT,
} effect_kind;

/* What else a stream carries among them, from PROTOCOL_EXACTLY_ONCE on. */
enum {
    EFFECT_RECORD = 128, /* childnode/records/reply_records.h */
    EFFECT_MARKS,
    EFFECT_HIDDEN, /* the effect that follows is on a hidden item: childnode/commands/hidden.h */
};

typedef enum {
    LIST_FRONT,
    LIST_BACK,
} list_end;

/* `count` of (u32 size, bytes), well formed. An element is its member, and then its value, or its
 * score in eight bytes. */
typedef struct {
    uint32_t count;
    slice encoded;
    rope *gathered; /* if not NULL, they are here instead */
} text_list;

typedef struct {
    effect_kind kind;
    item_name name; /* the order does not travel */
    uint64_t base, version;
    millis deadline;
    list_end end;
    uint32_t offset, count;
    unsigned conditions; /* PUT_ bits (collection_edit.h) */
    item_name origin;
    slice bytes;
    text_list texts;

    /* These do not travel: */
    blob *source;            /* that large bytes or texts lie in; may be NULL */
    const item *origin_item; /* whoever applies it finds this first */
    uint32_t *changed;       /* if not NULL, counts the members that a put added or changed */
} effect;

enum {
    FIELD_BASE = 1 << 0,
    FIELD_VERSION = 1 << 1,
    FIELD_DEADLINE = 1 << 2,
    FIELD_END = 1 << 3,
    FIELD_OFFSET = 1 << 4,
    FIELD_COUNT = 1 << 5,
    FIELD_CONDITIONS = 1 << 6,
    FIELD_ORIGIN = 1 << 7,
    FIELD_BYTES = 1 << 8,
    FIELD_TEXTS = 1 << 9,
};

typedef struct {
    unsigned fields;
    block_kind makes;    /* if it puts a whole item of one type; else 0 */
    unsigned applies_to; /* a delta's KEY_TYPE_ bits; 0 if it leaves the value alone */
} effect_form;

extern const effect_form effect_forms[EFFECT_KIND_COUNT];

static inline bool effect_is_delta(const effect *change) {
    return (effect_forms[change->kind].fields & (FIELD_BASE | FIELD_ORIGIN)) == FIELD_BASE;
}

/* The kind that puts a whole item of this type. */
effect_kind effect_that_makes(block_kind kind);

void effect_put(rope *to, const effect *change);

/* Borrows from the input. False if it is malformed. */
bool effect_take(decoder *in, effect *change);

static inline size_t texts_size(const text_list *texts) {
    return texts->gathered ? rope_size(texts->gathered) : texts->encoded.size;
}

/* Takes the text at `*offset`, which starts at 0. */
rope_run effect_next_text(const effect *change, size_t *offset);

/* These append one text. Only a large one is lent, so the rope outlasts what the rest came from. */
static inline void texts_put(rope *to, rope_run text) {
    rope_put_bytes(to, text.bytes, text.bytes.size >= LARGE_SIZE ? text.source : NULL);
}
void texts_put_score(rope *to, double score);
/* NAN if it is none. */
double score_in(slice text);
