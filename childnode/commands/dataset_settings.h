/* What a dataset takes from its cluster's settings. */
#pragma once

#include "childnode/lua/script.h"
#include "common/cluster/ring.h"

#define DEFAULT_SCRIPT_MEMORY (64 * MIB)

typedef struct {
    key_hashing hashing; /* may change only while the dataset is empty */
    uint64_t max_value;
    size_t most_work; /* of one request (heap/work.h), which cannot be interrupted */
    evict_mode evict;
    bool list_is_one_value; /* so --max-value limits it whole, as nodes of PROTOCOL_FIRST expect */
    script_limits scripts;
} dataset_settings;
