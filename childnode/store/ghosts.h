/* Ghosts: what is remembered of evicted keys, in four bytes each.
 *
 *     31                  16 15           3 2      0
 *     [ stamp, less 5 bits  | fingerprint  | grade ]
 *
 * A ghost lasts until another falls on its place, so they age with no bookkeeping. One new key in
 * 8,191 is taken for a ghost, and no sweep reaches a ghost's stamp, which may wrap. Either costs
 * one wrong entry in the statistics, and the first also one undeserved grade. */
#pragma once

#include "childnode/store/usage.h"

enum {
    GHOST_NEIGHBOURS = 4, /* so many places share a cache line with any key's */
};

typedef struct {
    uint32_t *places; /* 0 if free; NULL until something is evicted */
    size_t count, most;
} ghost_table;

/* It will take at most a 32nd of the limit. */
void ghosts_init(ghost_table *ghosts, uint64_t memory_limit);
void ghosts_free(ghost_table *ghosts);

/* Makes the table, or starts it afresh if the store has outgrown it. */
void ghosts_reserve(ghost_table *ghosts, uint64_t items);

/* Frees the table if the store is far below what it was made for. */
void ghosts_trim(ghost_table *ghosts, uint64_t items);

/* The table must have been reserved. `bits` is the item's usage. */
void ghosts_add(ghost_table *ghosts, uint64_t order, uint32_t bits);

/* Removes a key's ghost and gives its usage. False if it has none. */
bool ghosts_take(ghost_table *ghosts, uint64_t order, uint32_t *bits);

/* The usage of the ghosts around a key's place, which are as good as random. Returns how many. */
size_t ghosts_sample(const ghost_table *ghosts, uint64_t order, uint32_t bits[GHOST_NEIGHBOURS]);
