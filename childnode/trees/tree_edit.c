#include "childnode/trees/tree_edit.h"

#include "common/base/alloc.h"

#define LEAF_SIZE (4 * KIB)
#define BRANCH_SIZE (64 * sizeof(subtree))

typedef struct {
    tree *tree;
    const tree_place *place;
    uint32_t removed;
    const element_run *added;
    bool at_front, at_back; /* of the whole tree, as far as the way down has shown */
} splicing;

static piece *piece_of(const tree *t, const subtree *part) {
    return piece_at(t->pieces, part->piece);
}

/* Makes a subtree's piece the tree's alone. */
static piece *own(tree *t, subtree *part) {
    piece *shared = piece_of(t, part);
    if (shared->references == 1)
        return shared;
    shared->references--;
    piece *copy = piece_new(t->pieces, shared->kind, piece_bytes(shared));
    tree_retain_children(t->pieces, copy);
    part->piece = copy->id;
    return copy;
}

/* Sums */

static run_measure measure(const tree *t, const element_run *elements) {
    run_measure sum = run_measure_all(elements);
    sum.cost = t->borrows_texts ? 0 : sum.cost;
    return sum;
}

static void note_first_score(const tree *t, subtree *leaf, const piece *p) {
    if (t->order == ORDER_OF_SCORES)
        leaf->key.score = atom_score(p->bytes + atom_size(p->bytes));
}

/* A leaf's count and lowest hash are kept. */
static void sum_up(const tree *t, subtree *part) {
    const piece *p = piece_of(t, part);
    if (p->kind == PIECE_LEAF) {
        element_run leaf = tree_leaf(t, part);
        run_measure sum = measure(t, &leaf);
        *part =
            (subtree){p->id, sum.count, part->key, sum.bytes, sum.cost + piece_cost(p), sum.widest};
        note_first_score(t, part, p);
        return;
    }
    const subtree *slots = branch_slots(p);
    *part = (subtree){p->id, .key = slots->key, .cost = piece_cost(p)};
    for (const subtree *child = slots; child < slots + branch_width(p); child++) {
        part->count += child->count;
        part->bytes += child->bytes;
        part->cost += child->cost;
        part->widest = MAX(part->widest, child->widest);
    }
}

static slice slots_as_bytes(const subtree *slots, size_t count) {
    return (slice){(const char *)slots, count * sizeof *slots};
}

/* Splitting */

/* Its piece's bytes from `at` on become a subtree of their own. */
static subtree split_at(tree *t, subtree *part, run_place at) {
    piece *p = piece_of(t, part);
    slice tail = {p->bytes + at.offset, p->size - at.offset};
    subtree right = {piece_new(t->pieces, p->kind, tail)->id, .count = part->count - at.index};
    piece_splice(t->pieces, p, at.offset, tail.size, SLICE(""));
    part->count = at.index;
    sum_up(t, part);
    sum_up(t, &right);
    return right;
}

/* Equal hashes stay together, so a leaf that has only one just grows. */
static subtree split_at_median_hash(tree *t, subtree *part) {
    element_run leaf = tree_leaf(t, part);
    char *copy = xmemdup(leaf.bytes.data, leaf.bytes.size);
    leaf.bytes.data = copy;
    hashed_element *all = run_sort_by_hash(&leaf, t->hash_seed);
    run_place middle = {0};
    for (run_place at = {0}; at.index < leaf.count; at.offset += all[at.index++].bytes.size) {
        memcpy(piece_of(t, part)->bytes + at.offset, all[at.index].bytes.data,
               all[at.index].bytes.size);
        if (middle.index < leaf.count / 2 && at.index &&
            all[at.index].hash > all[at.index - 1].hash)
            middle = at;
    }
    subtree right = middle.index ? split_at(t, part, middle) : (subtree){0};
    right.key.hash = all[middle.index].hash;
    free(all);
    free(copy);
    return right;
}

/* What grows at an end of the tree leaves full leaves behind it. */
static subtree split_leaf(const splicing *s, subtree *part) {
    if (s->tree->order == ORDER_OF_HASHES)
        return split_at_median_hash(s->tree, part);
    element_run leaf = tree_leaf(s->tree, part);
    size_t goal = s->at_back ? leaf.bytes.size : s->at_front ? 0 : leaf.bytes.size / 2;
    run_place at = run_skip(&leaf, (run_place){0}, 1);
    while (at.offset < goal && at.index + 1 < leaf.count)
        run_advance(&leaf, &at);
    return split_at(s->tree, part, at);
}

/* Joining */

static bool fit_together(const tree *t, const subtree *left, const subtree *right) {
    const piece *first = piece_of(t, left);
    bool are_leaves = first->kind == PIECE_LEAF;
    if (are_leaves && left->count + right->count > TREE_LEAF_COUNT * 3 / 4)
        return false;
    return first->size + piece_of(t, right)->size <= (are_leaves ? LEAF_SIZE : BRANCH_SIZE) * 3 / 4;
}

static piece *remove_slots(tree *t, piece *branch, size_t index, size_t count) {
    return piece_splice(t->pieces, branch, index * sizeof(subtree), count * sizeof(subtree),
                        SLICE(""));
}

/* True if the slot at `index` has taken in the next. */
static bool join_next(tree *t, const subtree *parent, size_t index) {
    piece *branch = piece_of(t, parent);
    if (index + 1 >= branch_width(branch))
        return false;
    subtree *left = &branch_slots(branch)[index], *right = left + 1;
    if (!fit_together(t, left, right))
        return false;
    piece *kept = own(t, left), *emptied = own(t, right);
    piece_splice(t->pieces, kept, kept->size, 0, piece_bytes(emptied));
    piece_free(t->pieces, emptied);
    left->count += right->count;
    sum_up(t, left);
    remove_slots(t, branch, index + 1, 1);
    return true;
}

static bool join_neighbours(tree *t, const subtree *parent, size_t index) {
    bool joined = join_next(t, parent, index);
    return (index > 0 && join_next(t, parent, index - 1)) || joined;
}

/* For a piece that the tree owns, and that holds nothing any more. */
static void discard(tree *t, subtree *part) {
    piece_free(t->pieces, piece_of(t, part));
    *part = (subtree){0};
}

static void lower_root(tree *t) {
    while (t->root.piece && piece_of(t, &t->root)->kind == PIECE_BRANCH &&
           branch_width(piece_of(t, &t->root)) == 1) {
        piece *root = own(t, &t->root);
        t->root = *branch_slots(root);
        piece_free(t->pieces, root);
    }
}

/* Splicing. Each step returns the subtree that it had to split off, or an empty one. */

static subtree splice_leaf(splicing *s, subtree *part) {
    tree *t = s->tree;
    piece *p = own(t, part);
    element_run leaf = tree_leaf(t, part);
    run_place from = s->place->at;
    element_run old = run_between(&leaf, from, run_skip(&leaf, from, s->removed));
    run_measure gone = measure(t, &old), added = measure(t, s->added);
    s->at_front &= from.index == 0;
    s->at_back &= from.index == leaf.count;
    run_release_texts(&old);
    part->count += added.count - gone.count;
    if (part->count == 0) {
        discard(t, part);
        return (subtree){0};
    }
    part->cost -= piece_cost(p) + gone.cost;
    p = piece_splice(t->pieces, p, from.offset, old.bytes.size, s->added->bytes);
    part->cost += piece_cost(p) + added.cost;
    part->bytes += added.bytes - gone.bytes;
    part->widest = MAX(part->widest, added.widest);
    note_first_score(t, part, p);
    /* A stale `widest` is harmless, unless it is large. */
    if (gone.widest > ATOM_LONGEST_TEXT && gone.widest / 2 > added.widest &&
        gone.widest == part->widest)
        sum_up(t, part);
    bool is_overfull = part->count > TREE_LEAF_COUNT || p->size > LEAF_SIZE;
    return is_overfull && added.count > 0 ? split_leaf(s, part) : (subtree){0};
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the tree
static subtree splice_subtree(splicing *s, subtree *part, unsigned level) {
    if (level == s->place->depth)
        return splice_leaf(s, part);
    tree *t = s->tree;
    piece *branch = own(t, part);
    size_t index = s->place->turns[level], width = branch_width(branch);
    s->at_front &= index == 0;
    s->at_back &= index + 1 == width;
    subtree *child = &branch_slots(branch)[index], before = *child;
    subtree right = splice_subtree(s, child, level + 1);

    if (right.piece) {
        piece_splice(t->pieces, branch, (index + 1) * sizeof right, 0, slots_as_bytes(&right, 1));
        if (++width * sizeof right > BRANCH_SIZE)
            return split_at(t, part, (run_place){.offset = width / 2 * sizeof right});
    } else if (!child->piece && width == 1) {
        discard(t, part);
        return right;
    } else if (!child->piece) {
        remove_slots(t, branch, index, 1);
    } else if (!(child->cost < before.cost && join_neighbours(t, part, index)) &&
               child->widest >= before.widest) {
        part->count += child->count - before.count;
        part->bytes += child->bytes - before.bytes;
        part->cost += child->cost - before.cost;
        part->widest = MAX(part->widest, child->widest);
        part->key = branch_slots(branch)->key;
        return right;
    }
    sum_up(t, part);
    return (subtree){0};
}

void tree_splice(tree *t, const tree_place *place, uint32_t removed, const element_run *added) {
    if (!t->root.piece) {
        t->root =
            (subtree){piece_new(t->pieces, PIECE_LEAF, added->bytes)->id, .count = added->count};
        sum_up(t, &t->root);
        return;
    }
    subtree right = splice_subtree(&(splicing){t, place, removed, added, true, true}, &t->root, 0);
    if (right.piece) {
        subtree halves[] = {t->root, right};
        t->root.piece = piece_new(t->pieces, PIECE_BRANCH, slots_as_bytes(halves, 2))->id;
        sum_up(t, &t->root);
    }
    lower_root(t);
}

/* Cutting */

// NOLINTNEXTLINE(misc-no-recursion): as deep as the tree
static void cut_subtree(tree *t, subtree *part, uint32_t first, uint32_t count) {
    if (count == part->count) {
        piece_release(t->pieces, part->piece);
        *part = (subtree){0};
        return;
    }
    piece *p = own(t, part);
    if (p->kind == PIECE_LEAF) {
        element_run leaf = tree_leaf(t, part), nothing = {.bytes = SLICE("")};
        tree_place place = {.at = run_skip(&leaf, (run_place){0}, first)};
        splice_leaf(&(splicing){t, &place, count, .added = &nothing}, part);
        return;
    }
    subtree *slots = branch_slots(p);
    size_t seam = 0, emptied = 0;
    for (; first >= slots[seam].count; seam++)
        first -= slots[seam].count;
    size_t gap = seam + (first > 0);
    for (subtree *child = &slots[seam]; count > 0; child++, first = 0) {
        uint32_t here = MIN(count, child->count - first);
        cut_subtree(t, child, first, here);
        emptied += !child->piece;
        count -= here;
    }
    remove_slots(t, p, gap, emptied);
    join_neighbours(t, part, seam);
    sum_up(t, part);
}

void tree_cut(tree *t, uint32_t first, uint32_t count) {
    if (count == 0)
        return;
    tree_place place = tree_find_rank(t, first);
    if (count <= place.leaf.count - place.at.index) {
        tree_splice(t, &place, count, &(element_run){.bytes = SLICE("")});
        return;
    }
    cut_subtree(t, &t->root, first, count);
    lower_root(t);
}
