/* A page: a small hash table of the items in one run of the order.
 *
 * A slot is an item's address under a 16-bit mark taken from its order. The mark says where the
 * probe starts and screens out nearly all other keys, so a lookup touches one line of slots and one
 * item, and a page is resized or joined to another without touching any item. */
#pragma once

#include "childnode/store/item.h"

typedef struct {
    uint8_t kind : BLOCK_KIND_BITS; /* BLOCK_SLOTS */
    uint64_t order; /* any that the page covers, to find the page by when this block moves */
    struct {
        uint32_t items, expiring;
    } in_database[DATABASE_COUNT];
    uint64_t slots[]; /* 0 if free; probed linearly */
} page_table;

typedef struct {
    page_table *table; /* NULL while there is no item */
    uint32_t capacity, count;
    uint32_t expiring; /* how many of them have a deadline */
    uint64_t bytes;    /* the sum of item_cost() */
    millis earliest;   /* no deadline here is earlier */
    millis sweep_at;   /* when to look for expired items */
} page;

#define EMPTY_PAGE ((page){.earliest = NO_DEADLINE, .sweep_at = NO_DEADLINE})

#define SLOT_ADDRESS_BITS 48

/* NULL if the slot is free. */
static inline item *page_item(const page *p, uint32_t slot) {
    uint64_t address = p->table->slots[slot] & ((UINT64_C(1) << SLOT_ADDRESS_BITS) - 1);
    return (item *)(uintptr_t)address; // NOLINT(performance-no-int-to-ptr)
}

static inline bool page_is_full(const page *p) {
    return p->count >= p->capacity - p->capacity / 7;
}

static inline void page_note_deadline(page *p, millis deadline) {
    p->earliest = MIN(p->earliest, deadline);
    p->sweep_at = MIN(p->sweep_at, deadline);
}

/* One of its items has gained a deadline (1), or lost it (-1). */
static inline void page_count_expiring(page *p, const item *it, int change) {
    p->expiring += (uint32_t)change;
    p->table->in_database[it->database].expiring += (uint32_t)change;
}

item *page_find(const page *p, const item_name *name);

/* The two loads of a lookup, started early. The second waits for the first. */
void page_prefetch_slot(const page *p, uint64_t order);
void page_prefetch_item(const page *p, uint64_t order);

/* Sizes the table for `count` items and some growth. `order` is any that the page covers. */
void page_reserve(page *p, heap *memory, uint64_t order, uint32_t count);

/* The page must not be full. */
void page_add(page *p, uint64_t order, item *added);
void page_remove(page *p, heap *memory, uint64_t order, const item *removed);

/* Points the slot of `from` at `to`. Neither is read. */
void page_repoint(page *p, uint64_t order, const item *from, item *to);

/* Moves all of `other`'s items into `p`. */
void page_absorb(page *p, heap *memory, page *other);

/* Starts loading every item's header, ahead of a pass over them. */
void page_prefetch(const page *p);

size_t page_table_cost(const page *p);

/* Frees the table but not the items, and leaves an empty page. */
void page_clear(page *p, heap *memory);
