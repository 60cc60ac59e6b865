/* The store: items in the order of their keys' hashes, and the memory that they live in.
 *
 * It knows nothing of commands or of time: an expired item is there until someone removes it. A
 * pointer to an item holds until that item is changed, or the store is tidied or settled. */
#pragma once

#include "childnode/store/directory.h"

typedef struct {
    heap memory;
    piece_pool pieces;
    directory index;
    uint64_t items;
    uint64_t large_values; /* the memory that they take */
    uint64_t trees;   /* the same. A tree counts while an item has it, and for each that does */
    millis sweep_at;  /* no page is to be swept earlier */
    buffer dropped;   /* pages whose items are yet to be freed */
    uint32_t freed;   /* the slots of the first of those that have been passed */
    uint64_t garbage; /* the memory that they hold */
} store;

void store_init(store *items);
void store_free(store *items);

static inline uint64_t store_memory_used(const store *items) {
    return items->memory.used + items->large_values + items->trees + directory_cost(&items->index);
}

/* Without the dropped items that are not yet freed. */
static inline uint64_t store_memory_in_use(const store *items) {
    return store_memory_used(items) - items->garbage;
}

/* What it has from the system for items, holes included. */
static inline uint64_t store_memory_held(const store *items) {
    return items->memory.extents.used + items->pieces.memory.extents.used + items->large_values;
}

static inline item *store_find(store *items, const item_name *name) {
    return page_find(directory_page(&items->index, name->order), name);
}

/* Gives `old` a value of another size, in place if it can, keeping the first `keep` bytes. Any
 * trees of its are released, and it no longer has headers. If `old` is NULL it adds a string, with
 * no version and no deadline. */
item *store_resize(store *items, const item_name *name, item *old, size_t value_size, size_t keep);

/* Like that, but with this value. A large one that has its blob nearly to itself is not copied. */
item *store_put(store *items, const item_name *name, item *old, slice value, blob *source);

/* Makes these roots the item's value. It takes them over, and any that it had are not released:
 * they are what these were made from. */
item *store_set_trees(store *items, const item_name *name, item *it, const subtree *roots,
                      size_t count);

/* Gives `old`, as above, the type and value of another item, and shares whatever is large. */
item *store_copy(store *items, const item_name *name, item *old, const item *origin);

/* Gives it a version and a deadline. Like any change, that may move it. */
item *store_stamp(store *items, uint64_t order, item *it, uint64_t version, millis deadline);

void store_remove(store *items, uint64_t order, item *it);

/* Removes every item of `span`, in time that depends on pages, not items. */
void store_drop(store *items, arc span);

static inline bool store_has_garbage(const store *items) {
    return items->garbage > 0 || buffer_size(&items->pieces.doomed) > 0;
}

/* Frees dropped items and pieces, then compacts, for about `work` units. True if there is more to
 * do. */
bool store_tidy(store *items, size_t work);

/* A store that has not grown or shrunk since the last call gives back the memory that it kept at
 * hand. True if it is worth calling again soon. */
bool store_rest(store *items);

/* Called after each change, this tidies a little if there are doomed pieces, or holes have come to
 * take too much memory. So the process's size stays bounded even when it is never idle. */
void store_settle(store *items);
