#include "childnode/types/collection.h"

/* Up to Redis's own thresholds, the order of a hash or a set is Redis's. A sorted set has each
 * member twice, so its long ones are shared. */
static const collection_form forms[] = {
    [BLOCK_LIST] = {MEMBERS_ALONE, ORDER_GIVEN, 128, 128, ATOM_LONGEST_TEXT, "quicklist",
                    "quicklist"},
    [BLOCK_HASH] = {MEMBERS_WITH_VALUES, ORDER_OF_HASHES, MOST_PACKED, 64, ATOM_LONGEST_TEXT,
                    "listpack", "hashtable"},
    [BLOCK_SET] = {MEMBERS_ALONE, ORDER_OF_HASHES, MOST_PACKED, 64, ATOM_LONGEST_TEXT, "hashtable",
                   "hashtable"},
    [BLOCK_SORTED_SET] = {MEMBERS_WITH_SCORES, ORDER_OF_SCORES, MOST_SORTED_IN_RUN, 64, 64,
                          "listpack", "skiplist"},
};

collection collection_of(store *items, block_kind kind, const item *it) {
    const collection_form *form = &forms[kind];
    uint64_t seed = items->index.hashing.seed;
    collection c = {
        kind,
        form,
        .is_large = it && it->has_trees,
        .packed = {&items->pieces, form->shape, .bytes = SLICE("")},
        .ranked = {&items->pieces, seed, form->shape, .order = form->order},
        .by_hash = {&items->pieces, seed, form->shape, ORDER_OF_HASHES, .borrows_texts = true},
    };
    if (c.is_large) {
        c.ranked.root = item_tree(it, 0);
        c.count = c.ranked.root.count;
        if (form->order == ORDER_OF_SCORES)
            c.by_hash.root = item_tree(it, 1);
    } else if (it) {
        uint16_t count;
        memcpy(&count, item_value_bytes(it), sizeof count);
        c.count = c.packed.count = count;
        c.packed.bytes =
            (slice){item_value_bytes(it) + sizeof count, item_stored_size(it) - sizeof count};
    }
    return c;
}

run_measure collection_measure(const collection *c) {
    const subtree *root = &c->ranked.root;
    return c->is_large ? (run_measure){root->count, root->widest, .bytes = root->bytes}
                       : run_measure_all(&c->packed);
}

bool collection_has_only_integers(const collection *c) {
    if (c->is_large || c->kind != BLOCK_SET)
        return false;
    run_place last = run_skip(&c->packed, (run_place){0}, c->count - 1);
    return atom_is_integer(run_element(&c->packed, last));
}

void element_unpack(const element_run *from, const char *packed, element *found) {
    found->member = atom_text(from->pieces, packed, &found->room[0]);
    found->value = (rope_run){SLICE(""), NULL};
    found->score = 1; /* as a set's member has, among sorted sets */
    if (from->shape == MEMBERS_WITH_VALUES)
        found->value = atom_text(from->pieces, packed + atom_size(packed), &found->room[1]);
    else if (from->shape == MEMBERS_WITH_SCORES)
        found->score = atom_score(packed + atom_size(packed));
}

bool collection_find(const collection *c, slice member, element *found) {
    member_probe probe;
    probe_for(&probe, c->ranked.hash_seed, member);
    element_run leaf =
        c->is_large ? tree_find_hash(collection_hashed(c), probe.hash).leaf : c->packed;
    run_place at = run_find(&leaf, &probe);
    if (at.index < leaf.count && found)
        element_unpack(&leaf, run_element(&leaf, at), found);
    return at.index < leaf.count;
}

static tree_place place_of_rank(const collection *c, uint32_t rank) {
    if (c->is_large)
        return tree_find_rank(&c->ranked, rank);
    return (tree_place){c->packed, .at = run_skip(&c->packed, (run_place){0}, rank)};
}

void collection_at(const collection *c, uint32_t rank, element *found) {
    tree_place place = place_of_rank(c, rank);
    element_unpack(&place.leaf, run_element(&place.leaf, place.at), found);
}

uint32_t collection_rank_at(const collection *c, const sort_bound *bound) {
    if (!c->is_large)
        return run_find_bound(&c->packed, bound).index;
    tree_place place = tree_find_bound(&c->ranked, bound);
    return tree_rank_of(&c->ranked, &place);
}

void cursor_open(collection_cursor *cursor, const collection *c, uint32_t rank, bool backward) {
    cursor->of = c;
    cursor->backward = backward;
    cursor->rank = rank + backward;
    cursor->leaf = (element_run){0};
    cursor->at = (run_place){0};
}

static const char *step_backward(collection_cursor *cursor) {
    cursor->rank--;
    if (cursor->at.index == 0) {
        tree_place last = place_of_rank(cursor->of, cursor->rank);
        cursor->leaf = last.leaf;
        cursor->at = (run_place){0};
        for (; cursor->at.index < last.at.index; run_advance(&last.leaf, &cursor->at))
            cursor->offsets[cursor->at.index] = (uint32_t)cursor->at.offset;
    } else {
        cursor->at.offset = cursor->offsets[--cursor->at.index];
    }
    return run_element(&cursor->leaf, cursor->at);
}

const char *cursor_next_packed(collection_cursor *cursor) {
    if (cursor->backward)
        return step_backward(cursor);
    if (cursor->at.index == cursor->leaf.count) {
        tree_place next = place_of_rank(cursor->of, cursor->rank);
        cursor->leaf = next.leaf;
        cursor->at = next.at;
    }
    const char *packed = run_element(&cursor->leaf, cursor->at);
    run_advance(&cursor->leaf, &cursor->at);
    cursor->rank++;
    return packed;
}

const element *cursor_next(collection_cursor *cursor) {
    const char *packed = cursor_next_packed(cursor);
    element_unpack(&cursor->leaf, packed, &cursor->current);
    return &cursor->current;
}
