/* The store: items in the order of their keys' hashes, and the memory that they live in.
 *
 * It knows nothing of commands or of time: an expired item is there until someone removes it. A
 * pointer to an item holds until that item is changed, or the store is tidied or settled. */
#pragma once

#include "childnode/store/directory.h"

typedef struct {
    heap memory;
    directory index;
    uint64_t items;
    uint64_t large_values; /* the memory that they take */
    millis sweep_at;       /* no page is to be swept earlier */
    buffer dropped;        /* pages whose items are yet to be freed */
    uint32_t freed;        /* the slots of the first of those that have been passed */
    uint64_t garbage;      /* the memory that they hold */
} store;

void store_init(store *items);
void store_free(store *items);

static inline uint64_t store_memory_used(const store *items) {
    return items->memory.used + items->large_values + directory_cost(&items->index);
}

/* What it has from the system for items, holes included. */
static inline uint64_t store_memory_held(const store *items) {
    return items->memory.extents.used + items->large_values;
}

static inline item *store_find(store *items, const item_name *name) {
    return page_find(directory_page(&items->index, name->order), name);
}

/* An item that is not in the store yet. It has the header of `old`, or if that is NULL is a string
 * with no version and no deadline. Its value is the caller's to fill. */
item *store_draft(store *items, const item_name *name, const item *old, size_t value_size);

/* Puts a draft in the place of `old`, which may be NULL, and is freed. */
void store_install(store *items, uint64_t order, item *old, item *draft);

/* Gives `old` a value of another size, in place if it can, keeping the first `keep` bytes. If `old`
 * is NULL it adds an item, as store_draft() describes. */
item *store_resize(store *items, const item_name *name, item *old, size_t value_size, size_t keep);

/* Like that, but with this value. A large one that has its blob nearly to itself is not copied. */
item *store_put(store *items, const item_name *name, item *old, slice value, blob *source);

void store_set_deadline(store *items, uint64_t order, item *it, millis deadline);
void store_remove(store *items, uint64_t order, item *it);

/* Removes every item of `span`, in time that depends on pages, not items. */
void store_drop(store *items, arc span);

/* Frees dropped items, then compacts, for about `work` units. True if there is more to do. */
bool store_tidy(store *items, size_t work);

/* Called after each change, this tidies a little if holes have come to take too much memory. So
 * the process's size stays bounded even when it is never idle. */
void store_settle(store *items);
