/* What a dataset is made of, for this folder's eyes only. */
#pragma once

#include "childnode/commands/dataset.h"
#include "childnode/commands/effect.h"
#include "childnode/store/eviction.h"

struct dataset {
    store items;
    eviction policy;
    uint64_t max_value;
    uint64_t version_clock;
    uint64_t hits, misses, evictions, expiries;
};

static inline item_name keyspace_name(const dataset *data, uint8_t database, slice key) {
    return (item_name){key_order(data->items.index.hash_seed, key), key, database};
}

/* The one way that items change. `old` is the item of that name or NULL, and `effects` may be
 * NULL. Returns what is there afterwards. */
item *keyspace_apply(dataset *data, const effect *change, item *old, buffer *effects);

void keyspace_delete(dataset *data, ordered_item doomed, buffer *effects);

/* A version that no item has had. */
uint64_t keyspace_next_version(dataset *data, millis wall);
