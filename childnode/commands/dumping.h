/* Items as the records of a dump. A large collection is frozen by holding its root, as in a
 * snapshot, so its parts show one moment however long they take. A dataset holds one at a time. */
#pragma once

#include "childnode/types/collection.h"
#include "common/protocol/dump_record.h"

/* All zeros is none. */
typedef struct {
    collection value;
    uint64_t order, version;
    millis deadline;
    millis until; /* after which its dump is taken to have gone */
} frozen_value;

void frozen_value_release(frozen_value *frozen);

/* With no body, if it is a collection. */
dump_record record_of(const item *it);
/* Appends a record of the elements from `rank` on, until they take `goal` bytes. Returns the next
 * rank, or 0 if that was all. */
uint32_t dump_elements(buffer *out, dump_record head, const collection *of, uint32_t rank,
                       size_t goal);

/* Appends its record to `records` and returns true; or, if it is large, its name to `left_out`. */
bool dump_item(store *items, const item *it, buffer *records, buffer *left_out);
