/* The operations in flight on one link, by request id. An id is not used again for four billion
 * requests, so a late reply finds nothing. All zeros is empty. */
#pragma once

#include "balancer/routing/operation.h"

typedef struct {
    operation **slots; /* NULL where free; an id's low bits are its index */
    size_t capacity, count;
    uint32_t last_id;
} flight_table;

/* Gives the operation its id. */
void flight_add(flight_table *table, operation *op);

/* NULL if there is none. */
operation *flight_find(const flight_table *table, uint32_t id);
/* The same. It moves no other, so a loop over the slots may call it. */
operation *flight_remove(flight_table *table, uint32_t id);

/* Gives the memory back if the table is empty. */
void flight_trim(flight_table *table);
