/* Reading a list, a hash, a set or a sorted set, whichever way it is laid out.
 *
 *     small    packed into its item:  u16 count | a run
 *     large    the roots of its trees: one in the order of ranks, and for a sorted set a second, by
 *              hash, in which to find a member's score
 *
 * A packed hash keeps the order of insertion, and a packed set has its integers first, in order.
 * Otherwise the ranks of a hash or a set mean nothing, and may differ between copies. */
#pragma once

#include "childnode/store/store.h"

typedef struct {
    element_shape shape;
    tree_order order;
    uint32_t most_packed;                 /* elements */
    size_t longest_packed;                /* text */
    size_t longest_inline;                /* a longer text gets a piece of its own */
    const char *packed_name, *large_name; /* as OBJECT ENCODING has them */
} collection_form;

enum {
    MOST_PACKED = 512,
};

/* A view, which holds until the item changes or the store is tidied. */
typedef struct {
    block_kind kind;
    const collection_form *form;
    uint32_t count;
    bool is_large;
    element_run packed;
    tree ranked, by_hash; /* the second only for a sorted set */
} collection;

/* Its texts are borrowed, some from itself, so it is never copied. */
typedef struct {
    rope_run member, value;
    double score;
    digits room[2];
} element;

typedef struct {
    const collection *of;
    bool backward;
    uint32_t rank; /* of the next element; going backward, one more */
    element_run leaf;
    run_place at;
    uint32_t offsets[MOST_PACKED]; /* going backward, of the leaf's elements before `at` */
    element current;
} collection_cursor;

/* An empty one if `it` is NULL. */
collection collection_of(store *items, block_kind kind, const item *it);
/* Its `widest` may be too high. */
run_measure collection_measure(const collection *c);
bool collection_has_only_integers(const collection *c);

/* Not for a list. `found` may be NULL. */
bool collection_find(const collection *c, slice member, element *found);
void collection_at(const collection *c, uint32_t rank, element *found);
/* Of a sorted set: how many elements come before the bound. */
uint32_t collection_rank_at(const collection *c, const sort_bound *bound);

/* Where the members of a hash, a set or a sorted set lie by their hashes, if it is large. */
static inline const tree *collection_hashed(const collection *c) {
    return c->form->order == ORDER_OF_SCORES ? &c->by_hash : &c->ranked;
}

void element_unpack(const element_run *from, const char *packed, element *found);

/* Starts at the element of that rank. Ask only for elements that are there. */
void cursor_open(collection_cursor *cursor, const collection *c, uint32_t rank, bool backward);
/* Its atoms, for probe_matches(). */
const char *cursor_next_packed(collection_cursor *cursor);
/* Borrowed until the next. */
const element *cursor_next(collection_cursor *cursor);
