/* What a balancer counts, for each protocol. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/program/metrics.h"

/* Of requests that need the nodes. A command with many keys is one request. */
typedef struct {
    uint64_t requests, errors, unknown;
    uint64_t hits, misses;
    histogram latency;
} request_counts;

static inline void count_request(request_counts *counts, operation_fate fate, int64_t micros) {
    counts->requests++;
    counts->errors += fate != FATE_ANSWERED;
    counts->unknown += fate == FATE_UNKNOWN;
    histogram_record(&counts->latency, micros);
}

static inline void count_lookup(request_counts *counts, bool hit) {
    counts->hits += hit;
    counts->misses += !hit;
}
