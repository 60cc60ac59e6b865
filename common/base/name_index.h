/* Finds the row of a constant table by its name, in any case and in constant time. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

/* It is kept at most a quarter full, so nearly every name is found at the first slot. */
#define NAME_INDEX_SLOTS 2048
#define NAME_INDEX_CAPACITY (NAME_INDEX_SLOTS / 4)

/* All zeros is empty. */
typedef struct {
    struct {
        const char *name;
        const void *row;
    } slots[NAME_INDEX_SLOTS];
} name_index;

/* Both are borrowed for good. The name is in lower case. */
void name_index_add(name_index *index, const char *name, const void *row);
/* NULL if there is none. */
const void *name_index_find(const name_index *index, slice name);
/* The same for the name "outer|inner". */
const void *name_index_find_inside(const name_index *index, slice outer, slice inner);
