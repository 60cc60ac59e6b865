#include "master/planner/side_tables.h"

#include "common/base/alloc.h"

#include <string.h>

void notes_add(notes_set *set, notes *added, size_t row_size) {
    *added = (notes){set->first, row_size, xcalloc(set->count, row_size)};
    set->first = added;
}

void notes_free(notes_set *set) {
    for (notes *each = set->first; each; each = each->next)
        free(each->rows);
}

void notes_insert(notes_set *set, size_t index) {
    for (notes *each = set->first; each; each = each->next) {
        each->rows = xrealloc(each->rows, (set->count + 1) * each->row_size);
        memmove(notes_at(each, index + 1), notes_at(each, index),
                (set->count - index) * each->row_size);
    }
    set->count++;
    notes_clear(set, index);
}

void notes_remove(notes_set *set, size_t index) {
    set->count--;
    for (notes *each = set->first; each; each = each->next)
        memmove(notes_at(each, index), notes_at(each, index + 1),
                (set->count - index) * each->row_size);
}

void notes_clear(notes_set *set, size_t index) {
    for (notes *each = set->first; each; each = each->next)
        memset(notes_at(each, index), 0, each->row_size);
}
