#include "childnode/types/data_type.h"

static const data_type *const by_block_kind[] = {
    [BLOCK_STRING] = &string_type,
    [BLOCK_LIST] = &list_type,
};

const data_type *data_type_of(const item *it) {
    return by_block_kind[it->kind];
}

bool data_type_fits(const effect *change, const item *it, uint64_t max_value) {
    block_kind kind = effect_forms[change->kind].applies_to;
    return !kind || (it->kind == kind && data_type_of(it)->fits(change, it, max_value));
}

item *data_type_apply(store *items, const effect *change, item *old) {
    if (change->kind == EFFECT_DELETE) {
        if (old)
            store_remove(items, change->name.order, old);
        return NULL;
    }
    effect_form form = effect_forms[change->kind];
    item *it = form.applies_to ? by_block_kind[form.applies_to]->apply(items, change, old) : old;
    if (form.fields & FIELD_VERSION)
        it->version = change->version;
    if (form.fields & FIELD_DEADLINE)
        store_set_deadline(items, change->name.order, it, change->deadline);
    return it;
}
