/* The answers that nodes have leased to this balancer, within --hot-memory.
 *
 * They go by a command's encoded bytes, so this knows nothing of types: HGET of one field is one
 * answer, and of another field another. */
#pragma once

#include "balancer/routing/heat.h"
#include "common/protocol/read_lease.h"

#include <sys/queue.h>

/* What an answer is good under. */
typedef struct {
    uint64_t order;      /* of its key */
    uint64_t connection; /* that it came over */
    uint64_t version;    /* of the ring entry that its request was routed by */
    int64_t expires;     /* by the steady clock, in microseconds */
    lease_terms terms;
} answer_grant;

typedef struct leased_answer {
    LIST_ENTRY(leased_answer) by_key;
    TAILQ_ENTRY(leased_answer) by_age;
    /* A read touches only what follows. */
    LIST_ENTRY(leased_answer) by_command;
    uint64_t hash;
    answer_grant grant;
    uint32_t command_size, value_size;
    lease_heat heat;
    bool is_used; /* since it was last passed over for eviction */
    char bytes[];
} leased_answer;

static inline slice answer_command(const leased_answer *answer) {
    return (slice){answer->bytes, answer->command_size};
}

static inline slice answer_value(const leased_answer *answer) {
    return (slice){answer->bytes + answer->command_size, answer->value_size};
}

typedef struct leased_answers leased_answers;

leased_answers *answers_new(void);
void answers_free(leased_answers *all);
/* Forgets everything, if either has changed. `room` is in bytes. */
void answers_configure(leased_answers *all, uint64_t seed, size_t room);

/* Whether the next read is to go to its node without a look here: see heat_skips_read(). */
bool answers_skip_read(leased_answers *all);

typedef struct {
    slice command;
    uint64_t hash;
} answer_name;

answer_name answers_name(const leased_answers *all, slice command);

/* Borrowed until the next change. NULL if there is none; it may have expired. */
leased_answer *answers_find(const leased_answers *all, answer_name name);
void answers_note_use(leased_answers *all, leased_answer *answer);
/* Counts a read that has found none. Returns whether it is worth a lease. */
bool answers_note_read(leased_answers *all, answer_name name);

/* False if it is an error, or too large. That read is then cold for a while. */
bool answers_keep(leased_answers *all, answer_name name, slice value, answer_grant grant);
/* Drops every answer about that key. */
void answers_revoke(leased_answers *all, uint64_t order);

/* Drops what has expired, and lets the heat fade. Call it several times a second. */
void answers_age(leased_answers *all, int64_t now_micros);
size_t answers_bytes(const leased_answers *all);
