/* The operations of data_type.h, for lists, hashes, sets and sorted sets. */
#include "childnode/types/collection_edit.h"
#include "childnode/types/data_type.h"

#include <math.h>

static bool has_whole_elements(const effect *change, element_shape shape) {
    if (shape != MEMBERS_ALONE && change->texts.count % 2)
        return false;
    for (size_t offset = 0; shape == MEMBERS_WITH_SCORES && offset < texts_size(&change->texts);) {
        effect_next_text(change, &offset);
        if (isnan(score_in(effect_next_text(change, &offset).bytes)))
            return false;
    }
    return true;
}

static bool fits(store *items, const effect *change, const item *it, uint64_t max_value) {
    (void)max_value;
    collection c = collection_of(items, it ? it->kind : effect_forms[change->kind].makes, it);
    return (uint64_t)change->offset + change->count <= c.count &&
           (change->kind != EFFECT_SPLICE || c.kind == BLOCK_LIST || change->texts.count == 0) &&
           (change->kind == EFFECT_DROP || has_whole_elements(change, c.form->shape));
}

static void put_each(editor *e, const effect *change) {
    element_shape shape = e->now.form->shape;
    element next = {0};
    for (size_t offset = 0; offset < texts_size(&change->texts);) {
        next.member = effect_next_text(change, &offset);
        if (shape == MEMBERS_WITH_VALUES)
            next.value = effect_next_text(change, &offset);
        else if (shape == MEMBERS_WITH_SCORES)
            next.score = score_in(effect_next_text(change, &offset).bytes);
        if (editor_put(e, &next, change->conditions) && change->changed)
            ++*change->changed;
    }
}

/* Each goes `step` places after the one before it. */
static void insert_each(editor *e, const effect *change, uint32_t rank, uint32_t step) {
    element next = {0};
    for (size_t offset = 0; offset < texts_size(&change->texts); rank += step) {
        next.member = effect_next_text(change, &offset);
        editor_insert(e, rank, &next);
    }
}

static void edit(editor *e, const effect *change) {
    bool at_back = change->end == LIST_BACK;
    switch (change->kind) {
    case EFFECT_LIST:
    case EFFECT_PUSH:
        insert_each(e, change, at_back ? e->now.count : 0, at_back);
        break;
    case EFFECT_TRIM:
        editor_cut(e, e->now.count - change->count, change->count);
        editor_cut(e, 0, change->offset);
        break;
    case EFFECT_REMOVE:
        editor_remove_equal(e, change->bytes, change->count, at_back);
        break;
    case EFFECT_SPLICE:
        editor_cut(e, change->offset, change->count);
        insert_each(e, change, change->offset, 1);
        break;
    case EFFECT_DROP:
        for (size_t offset = 0; offset < texts_size(&change->texts);)
            editor_remove(e, effect_next_text(change, &offset).bytes);
        break;
    default:
        put_each(e, change);
    }
}

static item *apply(store *items, const effect *change, item *old) {
    block_kind made = effect_forms[change->kind].makes;
    editor e = made ? editor_create(items, &change->name, old, made)
                    : editor_open(items, &change->name, old);
    edit(&e, change);
    return editor_close(&e);
}

static const char *encoding(store *items, const item *it) {
    collection c = collection_of(items, it->kind, it);
    if (collection_has_only_integers(&c))
        return "intset";
    return c.is_large ? c.form->large_name : c.form->packed_name;
}

const data_type collection_type = {fits, apply, encoding};
