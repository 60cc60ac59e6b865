/* A walk round the ring, one bounded step at a time: a scan, a count or a flush. The cursor is a
 * place in the keys' order, so it stays valid whatever moves meanwhile. It does no I/O: a door
 * submits each step alone, once its client's earlier operations are back. */
#pragma once

#include "balancer/routing/operation.h"

typedef struct {
    command_id kind; /* COMMAND_SCAN_STEP, COMMAND_COUNT_STEP or COMMAND_FLUSH_STEP */
    uint8_t database;
    uint64_t cursor;
    bool all_databases; /* for a flush */

    /* For a scan: */
    uint64_t limit; /* how many keys make a page; 0 goes all the way round */
    unsigned key_types;
    slice pattern, prefix, suffix;
} walk_plan;

typedef struct {
    walk_plan plan; /* its cursor advances, and its slices are the walk's own */
    unsigned steps;
    uint64_t found; /* keys listed, counted or deleted */
    buffer keys;    /* a scan's, each for take_bytes() */

    bool finished;
    operation_fate fate;
    char *error; /* a node's, in Redis's form; else NULL */
    buffer filters;
} walk;

walk *walk_new(const walk_plan *plan);
void walk_free(walk *w); /* takes NULL */

void walk_put_step(walk *w, operation *op);
void walk_take_step(walk *w, operation_fate fate, slice values, uint64_t hash_seed);
