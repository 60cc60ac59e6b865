/* Which reads are hot, and the answers that nodes have leased for them.
 *
 * Both go by a command's encoded bytes, so this knows nothing of types: HGET of one field is one
 * answer, and of another field another. Heat is a small table of counters that reads raise, and
 * that time and wasted leases lower. */
#pragma once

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
    LIST_ENTRY(leased_answer) by_command, by_key;
    TAILQ_ENTRY(leased_answer) by_age;
    answer_grant grant;
    uint64_t hash, uses;
    uint32_t command_size, value_size;
    char bytes[];
} leased_answer;

static inline slice answer_command(const leased_answer *answer) {
    return (slice){answer->bytes, answer->command_size};
}

static inline slice answer_value(const leased_answer *answer) {
    return (slice){answer->bytes + answer->command_size, answer->value_size};
}

typedef struct hot_keys hot_keys;

/* Heat halves every second, so this takes a steady 8 reads a second, or a burst of twice that. */
#define HEAT_FOR_LEASE 16

hot_keys *hot_keys_new(int heat_for_lease);
void hot_keys_free(hot_keys *hot);
/* Forgets everything, if either has changed. `room` is in bytes. */
void hot_keys_configure(hot_keys *hot, uint64_t seed, size_t room);

/* Counts a read. Returns whether it is worth a lease. */
bool hot_keys_note_read(hot_keys *hot, slice command);

/* Borrowed until the next change. NULL if there is none; it may have expired. */
leased_answer *hot_keys_find(const hot_keys *hot, slice command);
/* False if it is an error, or there is no room. That read is then cold for a while. */
bool hot_keys_keep(hot_keys *hot, slice command, slice value, answer_grant grant);
/* Drops every answer about that key. */
void hot_keys_revoke(hot_keys *hot, uint64_t order);

/* Drops what has expired, and lets the heat fade. Call it about every second, or more often. */
void hot_keys_age(hot_keys *hot, int64_t now_micros);
size_t hot_keys_bytes(const hot_keys *hot);
