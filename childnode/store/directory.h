/* The directory: pages in the order of their keys, together covering every order.
 *
 *     firsts   0          0x3a..     0x71..     0xc4..      searched by halving
 *     pages  [ page     | page     | page     | page     ]  counts, bytes, deadlines
 *                |
 *              slots --> items
 *
 * A page that fills splits at its median, and sparse neighbours join, so the table as a whole is
 * never rehashed, and a million keys under one tag are spread like any others. Pages begin at
 * whole cursors (key.h), so the items of one cursor value are always in one page.
 *
 * A page's index holds until the next call that adds, removes or cuts. */
#pragma once

#include "childnode/store/page.h"
#include "common/base/codec.h"

enum {
    PAGE_SPLIT_COUNT = 448, /* a page splits when it next fills, once it has this many items */
    DIRECTORY_HINT_BITS = 10,
    DIRECTORY_PREFETCH_MOST = 32,
};

typedef struct {
    uint64_t *firsts; /* the lowest order of each page */
    page *pages;
    size_t count, capacity;
    key_hashing hashing;
    bool keys_hold_order; /* each begins with it, as a u64, so nothing is hashed */
    /* By an order's top bits, the page that was last found. A request needs its page several times:
     * to prefetch, to find, and to write. */
    uint32_t hints[1 << DIRECTORY_HINT_BITS];
    size_t last_added; /* the page of the latest item, unless pages have shifted since */
} directory;

typedef struct {
    uint64_t order;
    item *item;
} ordered_item;

/* Some items of one page, by order. */
typedef struct {
    ordered_item *items; /* the caller frees this */
    size_t count;
} item_run;

void directory_init(directory *index);
/* The pages must have been cleared or detached. */
void directory_free(directory *index);
size_t directory_cost(const directory *index);

size_t directory_search(const directory *index, uint64_t order);

static inline uint64_t directory_last_order(const directory *index, size_t at) {
    return at + 1 < index->count ? index->firsts[at + 1] - 1 : UINT64_MAX;
}

/* Whether all that a page covers lies between two orders, both included. */
static inline bool directory_within(const directory *index, size_t at, uint64_t from, uint64_t to) {
    return from <= index->firsts[at] && directory_last_order(index, at) <= to;
}

static inline uint32_t *directory_hint(directory *index, uint64_t order) {
    return &index->hints[order >> (64 - DIRECTORY_HINT_BITS)];
}

static inline page *directory_page(directory *index, uint64_t order) {
    uint32_t *hint = directory_hint(index, order);
    size_t at = *hint;
    if (at >= index->count || order < index->firsts[at] || order > directory_last_order(index, at))
        at = *hint = (uint32_t)directory_search(index, order);
    return &index->pages[at];
}

/* Starts loading all that the lookups of these orders will read. */
void directory_prefetch(directory *index, const uint64_t *orders, size_t count);

static inline uint64_t directory_order_of_key(const directory *index, uint8_t database, slice key) {
    return index->keys_hold_order ? take_u64(&(decoder){.rest = key})
                                  : key_order(index->hashing, database, key);
}

/* Items do not store their order: hashing a key costs less than the memory would. */
static inline uint64_t directory_order_of(const directory *index, const item *it) {
    return directory_order_of_key(index, it->database, item_key(it));
}

/* The items of a page that lie between two orders, both included. */
item_run directory_gather(const directory *index, size_t at, uint64_t from, uint64_t to);

void directory_add(directory *index, heap *memory, uint64_t order, item *added);
void directory_remove(directory *index, heap *memory, uint64_t order, const item *removed);

/* Takes out the pages that hold the items of `span`, and appends them to `detached`. */
void directory_detach(directory *index, heap *memory, arc span, buffer *detached);
