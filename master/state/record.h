/* What a master stores, and its format: the ring, and what a successor needs to adopt the processes
 * that were spawned. docs/state.md describes it for operators. */
#pragma once

#include "common/cluster/ring.h"
#include "master/base/process.h"

/* Format 2 is laid out as format 1 is. It is written once the ring's protocol is 2, so that a
 * master of the first release cannot take over and lower that. */
#define RECORD_FORMAT 2

typedef enum {
    CHILD_NODE,
    CHILD_BALANCER,
    CHILD_COMMAND, /* a run of --spawn-command */
} child_kind;

typedef struct {
    child_kind kind;
    uint64_t ticket;
    process_id process;
} child_record;

/* A balancer that should be running. The ports outlast each process that serves them. */
typedef struct {
    uint64_t ticket;           /* of that process; 0 while there is none */
    uint16_t port, redis_port; /* 0: any free one */
} balancer_record;

/* Owns its arrays and one reference to the ring. */
typedef struct {
    ring *ring;
    uint64_t last_event;
    child_record *children;
    size_t child_count;
    balancer_record *balancers;
    size_t balancer_count;
} record;

void record_print(const record *state, buffer *out);

/* `why` completes the sentence "the state ...". On failure there is nothing to free. */
bool record_parse(slice text, record *state, failure *why);

void record_free(record *state);
