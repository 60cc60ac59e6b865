/* What a dataset is made of, for this folder's eyes only. */
#pragma once

#include "childnode/commands/dataset_settings.h"
#include "childnode/commands/dumping.h"
#include "childnode/commands/leased_keys.h"
#include "childnode/commands/watch_table.h"
#include "childnode/lua/interpreter.h"
#include "childnode/records/reply_records.h"
#include "childnode/store/eviction.h"
#include "childnode/types/data_type.h"
#include "childnode/types/snapshot.h"

typedef struct dataset dataset;

struct dataset {
    store items;
    eviction policy;
    store hidden; /* hidden.h */
    reply_records records;
    snapshot_source snapshots;
    dataset_settings settings;
    uint64_t memory_limit;
    uint64_t work; /* that commands have done, since the start */
    uint64_t version_clock;
    uint64_t hits, misses, evictions, expiries;
    rope texts; /* that the command in hand gathers for an effect */
    watch_table watches;
    leased_keys leased;
    frozen_value frozen; /* for a dump */
    struct {
        interpreter *lua;   /* NULL until the first */
        uint64_t seed;      /* for that */
        buffer command;     /* that one is running, */
        rope reply;         /* and its values */
        uint64_t told_time; /* the last that TIME gave, in microseconds */
    } scripts;
};

/* The most that the values of several commands may come to. Only naming the same data again and
 * again can pass it. */
static inline size_t keyspace_reply_limit(const dataset *data) {
    return MIN(MAX(data->memory_limit, 64 * MIB), 512 * MIB);
}

/* The most memory that one collection may take. A larger one would have to evict itself. */
static inline size_t keyspace_collection_limit(const dataset *data) {
    return data->memory_limit - data->memory_limit / 16;
}

static inline item_name keyspace_name(const dataset *data, uint8_t database, slice key) {
    return (item_name){key_order(data->items.index.hashing, database, key), key, database};
}

/* The one way that items change. `old` is the item of that name or NULL, and `effects` may be
 * NULL. Returns what is there afterwards. */
item *keyspace_apply(dataset *data, const effect *change, item *old, rope *effects);

void keyspace_delete(dataset *data, ordered_item doomed, rope *effects);

/* A version that no item has had. */
uint64_t keyspace_next_version(dataset *data, millis wall);
