/* A scan of the ring, one bounded step at a time, to list, count, flush or draw keys. The cursor is
 * a place in the keys' order, so it stays valid whatever moves meanwhile. Submit each step alone,
 * once the client's earlier operations are back. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/protocol/scan_plan.h"

typedef struct {
    scan_plan plan; /* its cursor advances, and its slices are the scan's own */
    unsigned steps;
    uint64_t found; /* keys listed, counted or deleted */
    buffer keys;    /* a scan's, or the one that is drawn; each for take_bytes() */

    bool finished;
    operation_fate fate;
    char *error; /* a node's, in Redis's form; else NULL */
    buffer filters;
} ring_scan;

ring_scan *ring_scan_new(const scan_plan *plan);
void ring_scan_free(ring_scan *scan); /* takes NULL */

void ring_scan_put_step(ring_scan *scan, operation *op);
void ring_scan_take_step(ring_scan *scan, operation_fate fate, slice values, key_hashing hashing);
