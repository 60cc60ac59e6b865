/* What differs between the types of value: one table of operations for each. Streams, snapshots and
 * scans go through these, and never ask which type an item has. */
#pragma once

#include "childnode/types/effect.h"

typedef struct {
    unsigned key_type; /* its KEY_TYPE_ bit */
    /* Appends the effect that puts this whole item. */
    void (*put_snapshot)(rope *to, const item *it);
    /* Whether one of its deltas makes sense for this item, which is of the type. */
    bool (*fits)(const effect *change, const item *it, uint64_t max_value);
    /* Applies one of its effects to the value. `old` is the item of that name, or NULL. */
    item *(*apply)(store *items, const effect *change, item *old);
} data_type;

extern const data_type string_type, list_type;

const data_type *data_type_of(const item *it);

/* Whether a delta makes sense for the item that has its base version. */
bool data_type_fits(const effect *change, const item *it, uint64_t max_value);

/* `old` is the item of that name, or NULL. Returns what is there afterwards. */
item *data_type_apply(store *items, const effect *change, item *old);
