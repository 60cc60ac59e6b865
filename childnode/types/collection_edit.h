/* Changing a collection. A packed one that outgrows its form is made large, for good. */
#pragma once

#include "childnode/types/collection.h"

typedef struct {
    store *items;
    const item_name *name;
    item *item; /* not to be used until the editor is closed */
    collection now;
} editor;

/* Which members a put leaves alone. These bits are on the wire. */
enum {
    PUT_ONLY_NEW = 1,
    PUT_ONLY_OLD = 2,
    PUT_ONLY_HIGHER = 4, /* of those that it has */
    PUT_ONLY_LOWER = 8,
};

editor editor_open(store *items, const item_name *name, item *it);
/* An empty collection takes the place of `old`: any item, or NULL. */
editor editor_create(store *items, const item_name *name, item *old, block_kind kind);
/* Returns the item. One that is left empty is removed, and this is NULL. */
item *editor_close(editor *e);

/* No text that these are given lies in the collection itself. */

/* For a list. */
void editor_insert(editor *e, uint32_t rank, const element *added);
/* Removes up to `most` elements that equal `text`, the nearest to that end. */
void editor_remove_equal(editor *e, slice text, uint32_t most, bool from_back);

/* For the others. These say whether anything changed. */
bool editor_put(editor *e, const element *put, unsigned conditions);
bool editor_remove(editor *e, slice member);

/* For a list, or a sorted set: there it takes a lookup for each element. */
void editor_cut(editor *e, uint32_t first, uint32_t count);

/* Whether the conditions let this score take the place of another. `old` is NULL for a new member.
 */
bool put_is_allowed(unsigned conditions, const double *old, double score);
