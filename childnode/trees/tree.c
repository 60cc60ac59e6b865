#include "childnode/trees/tree.h"

#include "childnode/heap/work.h"

_Static_assert((int)TREE_LEAF_COUNT <= MOST_SORTED_IN_RUN, "a leaf can be searched");

_Static_assert(offsetof(piece, bytes) % _Alignof(subtree) == 0, "a branch's slots are aligned");

/* NULL for a leaf, or for nothing. */
static const piece *branch_of(const tree *t, const subtree *part) {
    const piece *found = part->piece ? piece_at(t->pieces, part->piece) : NULL;
    return found && found->kind == PIECE_BRANCH ? found : NULL;
}

static const subtree *turn(tree_place *place, const piece *branch, size_t index) {
    place->turns[place->depth++] = (uint8_t)index;
    return &branch_slots(branch)[index];
}

/* Counts from the nearer end, where a list is mostly used. Leaves the rank within that slot. */
static size_t slot_with_rank(const piece *branch, uint32_t count, uint32_t *rank) {
    const subtree *slots = branch_slots(branch);
    size_t index = 0;
    if (*rank < count / 2) {
        for (; *rank >= slots[index].count; index++)
            *rank -= slots[index].count;
        return index;
    }
    index = branch_width(branch);
    do
        count -= slots[--index].count;
    while (count > *rank);
    *rank -= count;
    return index;
}

tree_place tree_find_rank(const tree *t, uint32_t rank) {
    tree_place place = {0};
    const subtree *part = &t->root;
    for (const piece *branch; (branch = branch_of(t, part));)
        part = turn(&place, branch, slot_with_rank(branch, part->count, &rank));
    place.leaf = tree_leaf(t, part);
    place.at = run_skip(&place.leaf, place.at, rank);
    return place;
}

/* Each step of a search depends on the last, so the processor cannot load ahead by itself. Nor
 * should it wait for the piece's size: to ask for what lies beyond does no harm. */
static const piece *branch_to_search(const tree *t, const subtree *part) {
    const char *start = part->piece ? (const char *)piece_at(t->pieces, part->piece) : NULL;
    for (size_t offset = 64; start && offset < KIB; offset += 64)
        __builtin_prefetch(start + offset);
    return branch_of(t, part);
}

tree_place tree_find_hash(const tree *t, uint64_t hash) {
    tree_place place = {0};
    const subtree *part = &t->root;
    for (const piece *branch; (branch = branch_to_search(t, part));) {
        size_t low = 0;
        for (size_t width = branch_width(branch); width > 1; width -= width / 2)
            low += branch_slots(branch)[low + width / 2].key.hash <= hash ? width / 2 : 0;
        part = turn(&place, branch, low);
    }
    place.leaf = tree_leaf(t, part);
    return place;
}

/* Branches hold no members, so among equal scores the first element itself is asked. */
static bool starts_by(const tree *t, const subtree *part, const sort_bound *bound) {
    if (bound->by_score && part->key.score != bound->score)
        return part->key.score < bound->score;
    if (!bound->by_member)
        return bound->past_equal;
    for (const piece *branch; (branch = branch_of(t, part));)
        part = branch_slots(branch);
    return element_compare(t->pieces, tree_leaf(t, part).bytes.data, bound) <= 0;
}

tree_place tree_find_bound(const tree *t, const sort_bound *bound) {
    tree_place place = {0};
    const subtree *part = &t->root;
    for (const piece *branch; (branch = branch_to_search(t, part));) {
        size_t low = 0;
        for (size_t width = branch_width(branch); width > 1; width -= width / 2)
            low += starts_by(t, &branch_slots(branch)[low + width / 2], bound) ? width / 2 : 0;
        part = turn(&place, branch, low);
    }
    place.leaf = tree_leaf(t, part);
    place.at = run_find_bound(&place.leaf, bound);
    return place;
}

uint32_t tree_rank_of(const tree *t, const tree_place *place) {
    uint32_t rank = place->at.index;
    const subtree *part = &t->root;
    for (unsigned level = 0; level < place->depth; level++) {
        part = branch_slots(piece_at(t->pieces, part->piece));
        for (unsigned i = 0; i < place->turns[level]; i++)
            rank += part++->count;
    }
    return rank;
}

void tree_retain_children(piece_pool *pool, const piece *parent) {
    if (parent->kind == PIECE_LEAF)
        run_retain_texts(&(element_run){pool, .bytes = piece_bytes(parent)});
    for (size_t i = 0; parent->kind == PIECE_BRANCH && i < branch_width(parent); i++)
        piece_retain(pool, branch_slots(parent)[i].piece);
}

void tree_reclaim(piece_pool *pool, size_t *work) {
    for (piece *doomed; *work > 0 && (doomed = pieces_take_doomed(pool));) {
        if (doomed->kind == PIECE_LEAF)
            run_release_texts(&(element_run){pool, .bytes = piece_bytes(doomed)});
        for (size_t i = 0; doomed->kind == PIECE_BRANCH && i < branch_width(doomed); i++)
            piece_release(pool, branch_slots(doomed)[i].piece);
        work_spend(work, 1 + work_for_bytes(piece_cost(doomed)));
        piece_free(pool, doomed);
    }
}
