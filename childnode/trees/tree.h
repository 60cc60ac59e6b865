/* A counted B+ tree of pieces. Every large collection is one of these, and a sorted set is two.
 *
 *     root       subtree{count 5,000}
 *                   |
 *     branch     [ subtree{count 61, key} | subtree{count 48, key} | ... ]   up to 64
 *                      |
 *     leaves     [ element element ... ]                                     up to 64, or 4 KiB
 *
 * Counts find an element by its rank, and keys by its member's hash or by its score. Pieces may be
 * shared with other trees, so a change (tree_edit.h) first copies those on its way. */
#pragma once

#include "childnode/trees/run.h"

enum {
    TREE_MOST_DEPTH = 16,
    TREE_LEAF_COUNT = 64,
};

typedef enum {
    ORDER_GIVEN,
    ORDER_OF_HASHES, /* from leaf to leaf; within one there is none */
    ORDER_OF_SCORES,
} tree_order;

/* All zeros is empty. */
typedef struct {
    piece_id piece;
    uint32_t count;
    union {
        uint64_t hash; /* none here is lower, unless this is the tree's first leaf */
        double score;  /* of its first element */
    } key;
    uint64_t bytes;  /* of its texts, spelt out */
    uint64_t cost;   /* its memory, as if it shared nothing with another collection */
    uint32_t widest; /* no element has more bytes */
} subtree;

typedef struct {
    piece_pool *pieces;
    uint64_t hash_seed;
    element_shape shape;
    tree_order order;
    bool borrows_texts; /* another tree counts the cost of its long texts */
    subtree root;
} tree;

/* A place in a leaf, and the way there. It holds until the tree changes. */
typedef struct {
    element_run leaf;
    run_place at;
    unsigned depth;
    uint8_t turns[TREE_MOST_DEPTH];
} tree_place;

static inline subtree *branch_slots(const piece *branch) {
    return (subtree *)(void *)branch->bytes;
}

static inline size_t branch_width(const piece *branch) {
    return branch->size / sizeof(subtree);
}

static inline element_run tree_leaf(const tree *t, const subtree *leaf) {
    slice bytes = leaf->piece ? piece_bytes(piece_at(t->pieces, leaf->piece)) : SLICE("");
    return (element_run){t->pieces, t->shape, bytes, leaf->count};
}

/* `rank` may be the count, for the end. */
tree_place tree_find_rank(const tree *t, uint32_t rank);
/* The start of the leaf that any member with this hash is in. */
tree_place tree_find_hash(const tree *t, uint64_t hash);
/* The first element that does not come before the bound, or the end of the leaf before it. */
tree_place tree_find_bound(const tree *t, const sort_bound *bound);
uint32_t tree_rank_of(const tree *t, const tree_place *place);

/* Of the pieces that a piece holds. */
void tree_retain_children(piece_pool *pool, const piece *parent);
/* Frees doomed pieces, and takes what that cost from `*work`. */
void tree_reclaim(piece_pool *pool, size_t *work);
