#include "childnode/types/collection_edit.h"

#include "childnode/trees/tree_edit.h"

#define MOST_PACKED_WITH_TEXTS 128

typedef uint16_t packed_count;

/* One element, ready to be stored. */
typedef struct {
    element_run run;
    char bytes[2 * ATOM_MOST_SIZE];
} packed_element;

static const element_run nothing = {.bytes = {"", 0}};

editor editor_open(store *items, const item_name *name, item *it) {
    return (editor){items, name, it, collection_of(items, it->kind, it)};
}

editor editor_create(store *items, const item_name *name, item *old, block_kind kind) {
    item *it = store_resize(items, name, old, sizeof(packed_count), 0);
    it->kind = kind;
    memset(item_value_bytes(it), 0, sizeof(packed_count));
    return editor_open(items, name, it);
}

static bool is_sorted(const editor *e) {
    return e->now.form->order == ORDER_OF_SCORES;
}

item *editor_close(editor *e) {
    subtree roots[ITEM_MOST_TREES] = {e->now.ranked.root, e->now.by_hash.root};
    if (e->now.is_large)
        e->item = store_set_trees(e->items, e->name, e->item, roots, 1 + (size_t)is_sorted(e));
    if (e->now.count > 0)
        return e->item;
    store_remove(e->items, e->name->order, e->item);
    return NULL;
}

static size_t pack_text(const editor *e, char *out, rope_run text, bool is_member) {
    if (text.bytes.size <= e->now.form->longest_inline)
        return atom_put_text(out, text.bytes);
    uint64_t hash = is_member ? member_hash(e->now.ranked.hash_seed, text.bytes) : 0;
    return atom_put_piece(out, piece_new_text(&e->items->pieces, text, hash));
}

static const element_run *pack(const editor *e, const element *from, packed_element *to) {
    element_shape shape = e->now.form->shape;
    size_t size = pack_text(e, to->bytes, from->member, true);
    if (shape == MEMBERS_WITH_VALUES)
        size += pack_text(e, to->bytes + size, from->value, false);
    else if (shape == MEMBERS_WITH_SCORES)
        size += atom_put_score(to->bytes + size, from->score);
    to->run = (element_run){&e->items->pieces, shape, {to->bytes, size}, 1};
    return &to->run;
}

static void splice_packed(editor *e, run_place at, uint32_t removed, const element_run *added) {
    element_run *all = &e->now.packed;
    size_t end = run_skip(all, at, removed).offset, tail = all->bytes.size - end;
    size_t old_size = item_stored_size(e->item);
    size_t size = sizeof(packed_count) + at.offset + added->bytes.size + tail;
    if (size > old_size)
        e->item = store_resize(e->items, e->name, e->item, size, old_size);
    char *value = item_value_bytes(e->item), *elements = value + sizeof(packed_count);
    memmove(elements + at.offset + added->bytes.size, elements + end, tail);
    memcpy(elements + at.offset, added->bytes.data, added->bytes.size);
    packed_count count = (packed_count)(all->count - removed + added->count);
    memcpy(value, &count, sizeof count);
    if (size < old_size)
        e->item = store_resize(e->items, e->name, e->item, size, size);
    e->now.count = all->count = count;
    all->bytes = (slice){item_value_bytes(e->item) + sizeof count, size - sizeof count};
}

/* `in` is the tree that the place is in, if the collection is large. */
static void splice_at(editor *e, tree *in, const tree_place *place, uint32_t removed,
                      const element_run *added) {
    if (!e->now.is_large) {
        splice_packed(e, place->at, removed, added);
        return;
    }
    tree_splice(in, place, removed, added);
    e->now.count = e->now.ranked.root.count;
}

static tree *hashed(editor *e) {
    return is_sorted(e) ? &e->now.by_hash : &e->now.ranked;
}

static tree_place find_rank(const editor *e, uint32_t rank) {
    if (e->now.is_large)
        return tree_find_rank(&e->now.ranked, rank);
    return (tree_place){e->now.packed, .at = run_skip(&e->now.packed, (run_place){0}, rank)};
}

/* At the end of its run, if it is absent. */
static tree_place find_member(editor *e, slice member) {
    tree_place place = {.leaf = e->now.packed};
    member_probe probe;
    probe_for(&probe, e->now.ranked.hash_seed, member);
    if (e->now.is_large)
        place = tree_find_hash(hashed(e), probe.hash);
    place.at = run_find(&place.leaf, &probe);
    return place;
}

static tree_place find_in_order(const editor *e, double score, slice member) {
    sort_bound bound = {true, true, .score = score, .member = member};
    if (e->now.is_large)
        return tree_find_bound(&e->now.ranked, &bound);
    return (tree_place){e->now.packed, .at = run_find_bound(&e->now.packed, &bound)};
}

static bool is_found(const tree_place *place) {
    return place->at.index < place->leaf.count;
}

static double score_at(const tree_place *place) {
    const char *member = run_element(&place->leaf, place->at);
    return atom_score(member + atom_size(member));
}

/* The item keeps its packed value until the editor is closed. */
static void make_large(editor *e) {
    element_run old = e->now.packed;
    e->now.is_large = true;
    for (run_place at = {0}; at.index < old.count; run_advance(&old, &at)) {
        element_run one = run_between(&old, at, run_skip(&old, at, 1));
        digits room;
        if (e->now.form->order != ORDER_GIVEN) {
            tree_place place = find_member(e, atom_text(old.pieces, one.bytes.data, &room).bytes);
            tree_splice(hashed(e), &place, 0, &one);
        }
        if (e->now.form->order != ORDER_OF_HASHES) {
            tree_place end = find_rank(e, at.index);
            tree_splice(&e->now.ranked, &end, 0, &one);
        }
    }
}

/* A run is searched from its start. Only integers are short enough for a set to pack many. */
static uint32_t most_packed_with(const collection *c, slice member) {
    int64_t number;
    return c->kind == BLOCK_SET && !parse_redis_integer(member, &number) ? MOST_PACKED_WITH_TEXTS
                                                                         : c->form->most_packed;
}

/* True if the collection had to be made large, to take this. */
static bool outgrows(editor *e, const element *added, bool is_new) {
    if (e->now.is_large ||
        (e->now.count + is_new <= most_packed_with(&e->now, added->member.bytes) &&
         MAX(added->member.bytes.size, added->value.bytes.size) <= e->now.form->longest_packed))
        return false;
    make_large(e);
    return true;
}

void editor_insert(editor *e, uint32_t rank, const element *added) {
    outgrows(e, added, true);
    packed_element packed;
    tree_place place = find_rank(e, rank);
    splice_at(e, &e->now.ranked, &place, 0, pack(e, added, &packed));
}

/* Of the elements in a place's run that match, spares the first `spared`, and removes `count`. */
static void remove_from_leaf(editor *e, tree_place place, const member_probe *probe,
                             uint32_t spared, uint32_t count) {
    const element_run *leaf = &place.leaf;
    buffer kept = {0};
    const char *start = buffer_reserve(&kept, leaf->bytes.size);
    uint32_t seen = 0;
    for (run_place at = {0}; at.index < leaf->count; run_advance(leaf, &at)) {
        const char *atom = run_element(leaf, at);
        bool matches = probe_matches(leaf->pieces, probe, atom);
        seen += matches;
        if (!matches || seen <= spared || seen > spared + count)
            buffer_append(&kept, atom, atom_size(atom));
    }
    element_run rest = {
        leaf->pieces, leaf->shape, {start, buffer_size(&kept)}, leaf->count - count};
    run_retain_texts(&rest);
    place.at = (run_place){0};
    splice_at(e, &e->now.ranked, &place, leaf->count, &rest);
    buffer_free(&kept);
}

void editor_remove_equal(editor *e, slice text, uint32_t most, bool from_back) {
    member_probe probe;
    probe_for(&probe, e->now.ranked.hash_seed, text);
    /* A leaf may have been joined to one that was passed, but that has no match left. */
    for (uint32_t passed = 0; most > 0 && passed < e->now.count;) {
        uint32_t rank = from_back ? e->now.count - 1 - passed : passed;
        tree_place place = find_rank(e, rank);
        uint32_t matches = 0;
        for (run_place at = {0}; at.index < place.leaf.count; run_advance(&place.leaf, &at))
            matches += probe_matches(place.leaf.pieces, &probe, run_element(&place.leaf, at));
        uint32_t count = MIN(matches, most);
        passed += (from_back ? place.at.index + 1 : place.leaf.count - place.at.index) - count;
        most -= count;
        if (count > 0)
            remove_from_leaf(e, place, &probe, from_back ? matches - count : 0, count);
    }
}

bool put_is_allowed(unsigned conditions, const double *old, double score) {
    if (!old)
        return !(conditions & PUT_ONLY_OLD);
    return !(conditions & PUT_ONLY_NEW) && !(conditions & PUT_ONLY_HIGHER && score <= *old) &&
           !(conditions & PUT_ONLY_LOWER && score >= *old);
}

static void remove_in_order(editor *e, double score, slice member) {
    tree_place place = find_in_order(e, score, member);
    splice_at(e, &e->now.ranked, &place, 1, &nothing);
}

static bool put_scored(editor *e, tree_place place, const element *put, unsigned conditions) {
    bool is_old = is_found(&place);
    double old = is_old ? score_at(&place) : 0;
    if (!put_is_allowed(conditions, is_old ? &old : NULL, put->score) ||
        (is_old && old == put->score))
        return false;
    if (outgrows(e, put, !is_old))
        place = find_member(e, put->member.bytes);
    packed_element packed;
    pack(e, put, &packed);
    if (e->now.is_large) {
        run_retain_texts(&packed.run);
        tree_splice(&e->now.by_hash, &place, is_old, &packed.run);
    }
    if (is_old)
        remove_in_order(e, old, put->member.bytes);
    place = find_in_order(e, put->score, put->member.bytes);
    splice_at(e, &e->now.ranked, &place, 0, &packed.run);
    return true;
}

static run_place place_among_integers(const element_run *set, int64_t number) {
    run_place at = {0};
    while (at.index < set->count && atom_is_integer(run_element(set, at)) &&
           atom_integer(run_element(set, at)) < number)
        run_advance(set, &at);
    return at;
}

bool editor_put(editor *e, const element *put, unsigned conditions) {
    tree_place place = find_member(e, put->member.bytes);
    if (is_sorted(e))
        return put_scored(e, place, put, conditions);
    bool is_old = is_found(&place), is_set = e->now.kind == BLOCK_SET;
    if (is_old && is_set)
        return false;
    if (outgrows(e, put, !is_old))
        place = find_member(e, put->member.bytes);
    packed_element packed;
    pack(e, put, &packed);
    if (is_set && !e->now.is_large && atom_is_integer(packed.bytes))
        place.at = place_among_integers(&place.leaf, atom_integer(packed.bytes));
    splice_at(e, hashed(e), &place, is_old, &packed.run);
    return true;
}

bool editor_remove(editor *e, slice member) {
    tree_place place = find_member(e, member);
    if (!is_found(&place))
        return false;
    if (is_sorted(e) && e->now.is_large)
        remove_in_order(e, score_at(&place), member);
    splice_at(e, hashed(e), &place, 1, &nothing);
    return true;
}

void editor_cut(editor *e, uint32_t first, uint32_t count) {
    if (!e->now.is_large) {
        splice_packed(e, find_rank(e, first).at, count, &nothing);
        return;
    }
    collection_cursor doomed;
    cursor_open(&doomed, &e->now, first, false);
    for (uint32_t i = 0; i < count && is_sorted(e); i++) {
        tree_place place = find_member(e, cursor_next(&doomed)->member.bytes);
        tree_splice(&e->now.by_hash, &place, 1, &nothing);
    }
    tree_cut(&e->now.ranked, first, count);
    e->now.count = e->now.ranked.root.count;
}
