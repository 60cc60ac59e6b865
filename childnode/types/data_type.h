/* What differs between strings and collections: one table of operations for each. Streams go
 * through these, and never ask which type an item has. To size, share and free a value is the
 * store's job.
 */
#pragma once

#include "childnode/types/collection.h"
#include "childnode/types/effect.h"

typedef struct {
    /* Whether an effect from a stream makes sense. `it` is the item that a delta applies to. */
    bool (*fits)(store *items, const effect *change, const item *it, uint64_t max_value);
    /* Applies one of its effects to the value. `old` is the item of that name, or NULL. */
    item *(*apply)(store *items, const effect *change, item *old);
    /* As OBJECT ENCODING answers. */
    const char *(*encoding)(store *items, const item *it);
} data_type;

extern const data_type string_type, collection_type;

static inline const data_type *data_type_of(block_kind kind) {
    return kind == BLOCK_STRING ? &string_type : &collection_type;
}

/* Its KEY_TYPE_ bit. */
static inline unsigned item_key_type(const item *it) {
    return 1U << (it->kind - 1);
}

static inline block_kind kind_of_key_type(unsigned type) {
    return (block_kind)(__builtin_ctz(type) + 1);
}

/* `it` is the item that a delta's base names. */
bool data_type_fits(store *items, const effect *change, const item *it, uint64_t max_value);

/* `old` is the item of that name, or NULL. Returns what is there afterwards. */
item *data_type_apply(store *items, const effect *change, item *old);

/* Appends an element as an effect has it, and returns how many texts that was. */
uint32_t texts_put_element(rope *to, element_shape shape, const element *put);
