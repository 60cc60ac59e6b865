#include "childnode/commands/dataset_internals.h"

/* Versions count microseconds, so a node's writes do not run ahead of its clock. */
#define VERSIONS_PER_MILLI 1000

item *keyspace_apply(dataset *data, const effect *change, item *old, rope *effects) {
    if (effects)
        effect_put(effects, change);
    if (data->snapshots.first)
        snapshots_note(&data->snapshots, change, false);
    if (leased_keys_any(&data->leased))
        leased_keys_note_change(&data->leased, change->name.order);
    bool is_new = !old;
    uint64_t old_version = old ? item_version(old) : 0;
    item *it = data_type_apply(&data->items, change, old);
    if (data->watches.stamps && !it)
        watch_stamp(&data->watches, &change->name, STAMP_DELETION, old_version);
    if (data->watches.stamps && change->kind == EFFECT_DEADLINE)
        watch_stamp(&data->watches, &change->name, STAMP_DEADLINE, ++data->version_clock);
    if (it && is_new)
        eviction_admit(&data->policy, change->name.order, it);
    return it;
}

void keyspace_delete(dataset *data, ordered_item doomed, rope *effects) {
    item_name name = {doomed.order, item_key(doomed.item), doomed.item->database};
    keyspace_apply(data, &(effect){.kind = EFFECT_DELETE, .name = name}, doomed.item, effects);
}

uint64_t keyspace_next_version(dataset *data, millis wall) {
    data->version_clock = MAX(data->version_clock + 1, (uint64_t)wall * VERSIONS_PER_MILLI);
    return data->version_clock;
}
