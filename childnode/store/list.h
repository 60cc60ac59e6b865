/* A list, laid out inside its item's value, so that it is one block like any other:
 *
 *     header | ...  offsets, one for each element and one for the end  ... | ...  bytes  ... |
 *
 * Both arrays have room at both ends. When an end runs out, the list is rebuilt with room in
 * proportion to its size, so pushing and popping are amortised constant, and indexing is constant.
 *
 * Functions that change a list return its item, which may have moved. */
#pragma once

#include "childnode/store/store.h"

typedef enum {
    LIST_FRONT,
    LIST_BACK,
} list_end;

/* Elements on their way into a list: `count` of (u32 size, bytes), well formed. */
typedef struct {
    uint32_t count;
    slice encoded;
} list_elements;

static inline size_t list_elements_bytes(list_elements elements) {
    return elements.encoded.size - elements.count * sizeof(uint32_t);
}

uint32_t list_length(const item *list);
/* The sum of its elements' sizes. */
size_t list_bytes(const item *list);
size_t list_range_bytes(const item *list, uint32_t first, uint32_t count);
slice list_at(const item *list, uint32_t index);

/* Whether `list` (or NULL, for a new one) can take the elements and stay within `max_value`. */
bool list_accepts(const item *list, list_elements elements, uint64_t max_value);

/* A list of just these elements, in the place of `old`: any item, or NULL. */
item *list_create(store *items, const item_name *name, item *old, list_end end,
                  list_elements elements);
item *list_push(store *items, const item_name *name, item *list, list_end end,
                list_elements elements);

/* Removes elements from both ends, fewer than all. */
item *list_trim(store *items, const item_name *name, item *list, uint32_t front, uint32_t back);

/* Counts the elements that equal `element`, stopping at `most`. */
uint32_t list_count_equal(const item *list, slice element, uint32_t most);

/* Removes the `count` such elements that are nearest to `end`. There must be that many, and some
 * element must remain. */
item *list_remove_equal(store *items, const item_name *name, item *list, list_end end,
                        slice element, uint32_t count);
