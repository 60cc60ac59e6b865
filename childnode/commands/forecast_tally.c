#include "childnode/commands/forecast_tally.h"

#include "childnode/commands/collection_call.h"
#include "childnode/commands/numbers.h"
#include "common/base/alloc.h"

/* About what an item costs beside its key and value, and an element beside its texts. */
#define ITEM_OVERHEAD (ITEM_LARGEST_HEADER + 2 * sizeof(uint64_t))
#define ELEMENT_OVERHEAD 4

static forecast_key *slot_for(const forecast_tally *tally, uint64_t identity) {
    size_t at = (identity >> 1) & tally->mask;
    while (tally->keys[at].identity && tally->keys[at].identity != identity)
        at = (at + 1) & tally->mask;
    return &tally->keys[at];
}

void forecast_remember_keys(forecast_tally *tally) {
    forecast_key *old = tally->keys;
    size_t old_slots = old ? tally->mask + 1 : 0;
    tally->mask = MAX(2 * old_slots, 8) - 1;
    tally->keys = xcalloc(tally->mask + 1, sizeof *tally->keys);
    for (size_t i = 0; i < old_slots; i++)
        if (old[i].identity)
            *slot_for(tally, old[i].identity) = old[i];
    free(old);
}

void forecast_close(forecast_tally *tally) {
    free(tally->keys);
}

forecast_key *forecast_select(forecast_tally *tally, call *c, slice key) {
    c->name = keyspace_name(c->data, c->name.database, key);
    uint64_t identity = (c->name.order + ((uint64_t)c->name.database << 32)) | 1;
    if (tally->keys && tally->count * 4 > tally->mask * 3)
        forecast_remember_keys(tally);
    forecast_key *found = tally->keys ? slot_for(tally, identity) : &tally->latest;
    if (found->identity == identity)
        return found;
    tally->count++;
    const item *it = store_find(&c->data->items, &c->name);
    *found = (forecast_key){identity, .item = it};
    if (it) {
        found->size = found->paid = item_stored_size(it) + item_trees_cost(it);
        found->type = item_key_type(it);
    }
    return found;
}

forecast_elements forecast_some(const call *c, forecast_key *key, uint64_t count) {
    if (!key->is_measured && key->item && key->item->kind != BLOCK_STRING) {
        collection all = collection_of(&c->data->items, key->item->kind, key->item);
        run_measure sum = collection_measure(&all);
        key->held = (forecast_elements){sum.count, sum.bytes, sum.widest};
    }
    key->is_measured = true;
    uint64_t widest = MAX(key->held.widest, key->added.widest);
    count = MIN(count, key->held.count + key->added.count);
    return (forecast_elements){count, MIN(count * widest, key->held.bytes + key->added.bytes),
                               widest};
}

uint64_t forecast_most_between(const call *c, forecast_key *key, int64_t first, int64_t last) {
    uint64_t length = forecast_some(c, key, UINT64_MAX).count;
    if ((first < 0) != (last < 0))
        return first < 0 ? MIN(length, (uint64_t)last + 1) : length;
    return last < first ? 0 : MIN(length, (uint64_t)last - (uint64_t)first + 1);
}

void forecast_return(forecast_tally *tally, const call *c, forecast_elements returned) {
    unsigned types = c->command->types;
    size_t beside = types == KEY_TYPE_SORTED_SET ? 2 * VALUE_HEAD_SIZE + SCORE_TEXT_SIZE
                    : types == KEY_TYPE_HASH     ? VALUE_HEAD_SIZE
                                                 : 0;
    tally->elements += returned.bytes + returned.count * (VALUE_HEAD_SIZE + beside);
    tally->elements = MIN(tally->elements, UINT32_MAX);
    tally->work += types == KEY_TYPE_SORTED_SET
                       ? returned.count
                       : (types == KEY_TYPE_HASH ? 4 : 2) * work_for_elements(returned.count);
}

void forecast_resize(forecast_tally *tally, const call *c, forecast_key *key, size_t size) {
    tally->growth += (int64_t)size - (int64_t)key->paid;
    tally->growth += key->type ? 0 : (int64_t)(c->name.key.size + ITEM_OVERHEAD);
    tally->peak = MAX(tally->peak, tally->growth);
    key->size = key->paid = size;
    /* A pop may have emptied it, for another type to take its place. */
    key->type |= c->command->types == KEY_TYPE_ANY ? 0 : c->command->types;
    key->changed = true;
}

void forecast_patch(forecast_tally *tally, const call *c, forecast_key *key, uint64_t end) {
    if (end > c->data->settings.max_value)
        return;
    end = MAX(end, key->size);
    tally->work += work_for_bytes(end - key->size);
    forecast_resize(tally, c, key, end);
}

static void include(forecast_elements *sum, forecast_elements more) {
    sum->count = MIN(sum->count + more.count, UINT32_MAX);
    sum->bytes = MIN(sum->bytes + more.bytes, UINT64_MAX / 4);
    sum->widest = MAX(sum->widest, more.widest);
}

/* A sorted set has each member twice. */
static size_t memory_for(const call *c, forecast_elements elements) {
    size_t once = elements.bytes + elements.count * ELEMENT_OVERHEAD;
    return call_kind(c) == BLOCK_SORTED_SET ? once + MIN(once, elements.count * 80) : once;
}

/* No room is made for what the command will refuse, or the collection would be evicted for it. */
void forecast_add(forecast_tally *tally, const call *c, forecast_key *key,
                  forecast_elements added) {
    tally->work += work_to_edit(call_kind(c), added.count, added.bytes);
    include(&key->added, added);
    bool fits = key->size + added.bytes <= keyspace_collection_limit(c->data);
    forecast_resize(tally, c, key, key->size + (fits || tally->keys ? memory_for(c, added) : 0));
}

void forecast_replace(forecast_tally *tally, const call *c, forecast_key *key, unsigned type,
                      size_t size, forecast_elements elements) {
    forecast_resize(tally, c, key, MAX(key->size, size));
    key->type |= type;
    include(&key->added, elements);
}

void forecast_store(forecast_tally *tally, call *c, slice destination, forecast_elements elements,
                    size_t sources) {
    size_t size = memory_for(c, elements);
    tally->work += work_to_edit(call_kind(c), elements.count, size);
    tally->effects += size;
    forecast_replace(tally, c, forecast_select(tally, c, destination), 0, size, elements);
    forecast_need_beside(tally, c, size, sources);
}

void forecast_need_beside(forecast_tally *tally, const call *c, size_t result, size_t sources) {
    if (result + sources > c->data->memory_limit)
        tally->refusal = "ERR the result may not fit in its node's memory, beside its sources";
}
