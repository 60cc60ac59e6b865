/* Which balancers may hold an answer about each key, under a read lease. It is a primary's own, and
 * no copy has it. Keys that share an order share an entry, which can only cause a needless
 * revocation.
 *
 * Entries are kept in two generations, so they need no times of their own: each lasts for at least
 * the time between two calls of leased_keys_age(). */
#pragma once

#include "common/base/buffer.h"

#define MOST_LEASE_HOLDERS 64

typedef struct {
    uint64_t order;
    uint64_t holders; /* a bit for each */
} leased_key;

typedef struct {
    leased_key *slots;
    size_t capacity, used;
} lease_generation;

/* All zeros is empty. */
typedef struct {
    lease_generation young, old;
    buffer changed; /* of leased_key: whoever publishes the change clears it */
} leased_keys;

static inline bool leased_keys_any(const leased_keys *table) {
    return table->young.slots || table->old.slots;
}

/* False if it has too many. */
bool leased_keys_add(leased_keys *table, uint64_t order, unsigned holder);
bool leased_keys_has(const leased_keys *table, uint64_t order);
/* Moves its entry, if it has one, to `changed`. */
void leased_keys_note_change(leased_keys *table, uint64_t order);

void leased_keys_age(leased_keys *table);
void leased_keys_free(leased_keys *table);
