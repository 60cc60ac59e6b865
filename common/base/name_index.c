#include "common/base/name_index.h"

#define LONGEST_NAME 32

static char lower(char byte) {
    return byte >= 'A' && byte <= 'Z' ? (char)(byte | 0x20) : byte;
}

static size_t first_slot(slice name) {
    size_t hash = 0;
    for (size_t i = 0; i < name.size; i++)
        hash = hash * 33 + (unsigned char)(name.data[i] | 0x20);
    return hash % NAME_INDEX_SLOTS;
}

static bool spells(slice text, const char *name) {
    for (size_t i = 0; i < text.size; i++)
        if (name[i] == '\0' || lower(text.data[i]) != name[i])
            return false;
    return name[text.size] == '\0';
}

void name_index_add(name_index *index, const char *name, const void *row) {
    size_t at = first_slot(slice_of(name));
    while (index->slots[at].name)
        at = (at + 1) % NAME_INDEX_SLOTS;
    index->slots[at].name = name;
    index->slots[at].row = row;
}

const void *name_index_find(const name_index *index, slice name) {
    if (name.size > LONGEST_NAME)
        return NULL;
    size_t at = first_slot(name);
    while (index->slots[at].name && !spells(name, index->slots[at].name))
        at = (at + 1) % NAME_INDEX_SLOTS;
    return index->slots[at].row;
}

const void *name_index_find_inside(const name_index *index, slice outer, slice inner) {
    char name[LONGEST_NAME];
    if (outer.size + inner.size >= sizeof name)
        return NULL;
    memcpy(name, outer.data, outer.size);
    name[outer.size] = '|';
    memcpy(name + outer.size + 1, inner.data, inner.size);
    return name_index_find(index, (slice){name, outer.size + 1 + inner.size});
}
