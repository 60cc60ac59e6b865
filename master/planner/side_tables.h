/* What one part of the planner knows of each member, or of each ring entry, beyond the ring: an
 * array that follows the draft's. A row starts as all zeros. */
#pragma once

#include <stddef.h>

typedef struct notes {
    struct notes *next;
    size_t row_size;
    char *rows;
} notes;

/* All the notes on one array of the draft. */
typedef struct {
    notes *first;
    size_t count;
} notes_set;

/* `added` must stay where it is until the set is freed. */
void notes_add(notes_set *set, notes *added, size_t row_size);
void notes_free(notes_set *set);

/* These change the row at `index` in each of the set's notes. */
void notes_insert(notes_set *set, size_t index);
void notes_remove(notes_set *set, size_t index);
void notes_clear(notes_set *set, size_t index);

static inline void *notes_at(const notes *kept, ptrdiff_t index) {
    return kept->rows + (size_t)index * kept->row_size;
}
