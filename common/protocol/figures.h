/* What INFO needs to know of a node. From PROTOCOL_COLLECTIONS on, it is the payload of each
 * FRAME_PONG: these numbers, each a u64. */
#pragma once

#include "common/base/codec.h"
#include "common/cluster/key.h"

/* Since the node started. */
typedef struct {
    uint64_t hits, misses, evictions, expiries;
} key_totals;

typedef struct {
    uint64_t memory_used;
    key_totals totals;
    key_counts databases[DATABASE_COUNT]; /* the keys that it is the primary of */
} node_figures;

static inline void figures_put(buffer *out, const node_figures *figures) {
    put_u64(out, figures->memory_used);
    put_u64(out, figures->totals.hits);
    put_u64(out, figures->totals.misses);
    put_u64(out, figures->totals.evictions);
    put_u64(out, figures->totals.expiries);
    for (size_t i = 0; i < DATABASE_COUNT; i++) {
        put_u64(out, figures->databases[i].keys);
        put_u64(out, figures->databases[i].expiring);
    }
}

static inline bool figures_parse(slice payload, node_figures *figures) {
    decoder in = {.rest = payload};
    figures->memory_used = take_u64(&in);
    figures->totals.hits = take_u64(&in);
    figures->totals.misses = take_u64(&in);
    figures->totals.evictions = take_u64(&in);
    figures->totals.expiries = take_u64(&in);
    for (size_t i = 0; i < DATABASE_COUNT; i++) {
        figures->databases[i].keys = take_u64(&in);
        figures->databases[i].expiring = take_u64(&in);
    }
    return !in.failed;
}
