/* Which reads are hot, and the answers that nodes have leased for them.
 *
 * Both go by a command's encoded bytes, so this knows nothing of types: HGET of one field is one
 * answer, and of another field another.
 *
 * Reads that find no answer raise a counter, their heat, which halves every second. How much heat
 * earns a lease follows the load. A busy balancer asks at the second read, since most of a skewed
 * load is for keys that are only warm. It asks for more as long as most answers go unused. */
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
    LIST_ENTRY(leased_answer) by_key;
    TAILQ_ENTRY(leased_answer) by_age;
    /* A read touches only what follows. */
    LIST_ENTRY(leased_answer) by_command;
    uint64_t hash;
    answer_grant grant;
    uint32_t command_size, value_size;
    uint32_t uses;
    int8_t heat;  /* that its read had when it was leased */
    bool is_used; /* since it was last passed over for eviction */
    char bytes[];
} leased_answer;

static inline slice answer_command(const leased_answer *answer) {
    return (slice){answer->bytes, answer->command_size};
}

static inline slice answer_value(const leased_answer *answer) {
    return (slice){answer->bytes + answer->command_size, answer->value_size};
}

typedef struct hot_keys hot_keys;

/* With `all_are_hot`, every read is worth a lease. */
hot_keys *hot_keys_new(bool all_are_hot);
void hot_keys_free(hot_keys *hot);
/* Forgets everything, if either has changed. `room` is in bytes. */
void hot_keys_configure(hot_keys *hot, uint64_t seed, size_t room);

typedef struct {
    slice command;
    uint64_t hash;
} hot_name;

hot_name hot_keys_name(const hot_keys *hot, slice command);

/* Borrowed until the next change. NULL if there is none; it may have expired. */
leased_answer *hot_keys_find(const hot_keys *hot, hot_name name);
/* Counts a read that has found none. Returns whether it is worth a lease. */
bool hot_keys_note_read(hot_keys *hot, hot_name name);
/* False if it is an error, or too large. That read is then cold for a while. */
bool hot_keys_keep(hot_keys *hot, hot_name name, slice value, answer_grant grant);
/* Drops every answer about that key. */
void hot_keys_revoke(hot_keys *hot, uint64_t order);

/* Drops what has expired, and lets the heat fade. Call it several times a second. */
void hot_keys_age(hot_keys *hot, int64_t now_micros);
size_t hot_keys_bytes(const hot_keys *hot);
