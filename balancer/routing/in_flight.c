#include "balancer/routing/in_flight.h"

#include "common/base/alloc.h"

enum {
    SMALLEST_CAPACITY = 64
};

static operation **slot_of(const flight_table *table, uint32_t id) {
    return &table->slots[id & (table->capacity - 1)];
}

/* Ids that differ in their low bits still do with one bit more, so nothing collides. */
static void grow(flight_table *table) {
    flight_table old = *table;
    table->capacity = MAX(old.capacity * 2, SMALLEST_CAPACITY);
    table->slots = xcalloc(table->capacity, sizeof(operation *));
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i])
            *slot_of(table, old.slots[i]->id) = old.slots[i];
    free(old.slots);
}

void flight_add(flight_table *table, operation *op) {
    if (table->count * 2 >= table->capacity)
        grow(table);
    do
        op->id = ++table->last_id;
    while (*slot_of(table, op->id));
    *slot_of(table, op->id) = op;
    table->count++;
}

operation *flight_find(const flight_table *table, uint32_t id) {
    operation *op = table->count ? *slot_of(table, id) : NULL;
    return op && op->id == id ? op : NULL;
}

operation *flight_remove(flight_table *table, uint32_t id) {
    operation *op = flight_find(table, id);
    if (!op)
        return NULL;
    *slot_of(table, id) = NULL;
    table->count--;
    operation_prefetch(*slot_of(table, id + 2)); /* replies mostly come in order */
    return op;
}

void flight_trim(flight_table *table) {
    if (table->count > 0)
        return;
    free(table->slots);
    *table = (flight_table){.last_id = table->last_id};
}
