#include "childnode/types/data_type.h"

#include "common/protocol/command.h"

_Static_assert(KEY_TYPE_STRING == 1 << (BLOCK_STRING - 1) &&
                   KEY_TYPE_LIST == 1 << (BLOCK_LIST - 1) &&
                   KEY_TYPE_HASH == 1 << (BLOCK_HASH - 1) && KEY_TYPE_SET == 1 << (BLOCK_SET - 1) &&
                   KEY_TYPE_SORTED_SET == 1 << (BLOCK_SORTED_SET - 1),
               "a type's bit follows from its kind");

bool data_type_fits(store *items, const effect *change, const item *it, uint64_t max_value) {
    const effect_form *form = &effect_forms[change->kind];
    if (form->makes)
        return data_type_of(form->makes)->fits(items, change, NULL, max_value);
    return !form->applies_to || (item_key_type(it) & form->applies_to &&
                                 data_type_of(it->kind)->fits(items, change, it, max_value));
}

item *data_type_apply(store *items, const effect *change, item *old) {
    if (change->kind == EFFECT_DELETE) {
        if (old)
            store_remove(items, change->name.order, old);
        return NULL;
    }
    const effect_form *form = &effect_forms[change->kind];
    item *it = old;
    if (change->kind == EFFECT_COPY)
        it = store_copy(items, &change->name, old, change->origin_item);
    else if (form->makes || form->applies_to)
        it = data_type_of(form->makes ? form->makes : old->kind)->apply(items, change, old);
    if (!it)
        return NULL;
    uint64_t version = form->fields & FIELD_VERSION ? change->version : item_version(it);
    millis deadline = form->fields & FIELD_DEADLINE
                          ? change->deadline
                          : item_deadline(change->kind == EFFECT_COPY ? change->origin_item : it);
    return store_stamp(items, change->name.order, it, version, deadline);
}

uint32_t texts_put_element(rope *to, element_shape shape, const element *put) {
    texts_put(to, put->member);
    if (shape == MEMBERS_WITH_VALUES)
        texts_put(to, put->value);
    else if (shape == MEMBERS_WITH_SCORES)
        texts_put_score(to, put->score);
    return shape == MEMBERS_ALONE ? 1 : 2;
}
