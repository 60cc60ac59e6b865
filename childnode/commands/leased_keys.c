#include "childnode/commands/leased_keys.h"

#include "common/base/alloc.h"

#define FIRST_CAPACITY 64
/* Of one generation, which then takes 2 MiB. */
#define MOST_KEYS 65536

/* A free slot has order 0, so that order shares the entry of the next. */
static uint64_t stored_order(uint64_t order) {
    return MAX(order, 1);
}

static leased_key *slot_of(const lease_generation *generation, uint64_t order) {
    size_t at = order & (generation->capacity - 1);
    while (generation->slots[at].order && generation->slots[at].order != order)
        at = (at + 1) & (generation->capacity - 1);
    return &generation->slots[at];
}

static void grow(lease_generation *generation) {
    size_t capacity = MAX(generation->capacity * 2, FIRST_CAPACITY);
    lease_generation larger = {xcalloc(capacity, sizeof(leased_key)), capacity, generation->used};
    for (size_t i = 0; i < generation->capacity; i++)
        if (generation->slots[i].order)
            *slot_of(&larger, generation->slots[i].order) = generation->slots[i];
    free(generation->slots);
    *generation = larger;
}

bool leased_keys_add(leased_keys *table, uint64_t order, unsigned holder) {
    lease_generation *young = &table->young;
    if (young->used * 2 >= young->capacity && young->used < MOST_KEYS)
        grow(young);
    leased_key *slot = slot_of(young, stored_order(order));
    if (!slot->order && young->used == MOST_KEYS)
        return false;
    young->used += !slot->order;
    *slot = (leased_key){stored_order(order), slot->holders | UINT64_C(1) << holder};
    return true;
}

static uint64_t holders_in(const lease_generation *generation, uint64_t order) {
    return generation->slots ? slot_of(generation, stored_order(order))->holders : 0;
}

bool leased_keys_has(const leased_keys *table, uint64_t order) {
    return holders_in(&table->young, order) || holders_in(&table->old, order);
}

static uint64_t take_holders(lease_generation *generation, uint64_t order) {
    uint64_t holders = holders_in(generation, order);
    if (holders)
        slot_of(generation, stored_order(order))->holders = 0;
    return holders;
}

void leased_keys_note_change(leased_keys *table, uint64_t order) {
    leased_key changed = {order,
                          take_holders(&table->young, order) | take_holders(&table->old, order)};
    if (changed.holders)
        buffer_append(&table->changed, &changed, sizeof changed);
}

void leased_keys_age(leased_keys *table) {
    free(table->old.slots);
    table->old = table->young;
    table->young = (lease_generation){0};
    buffer_trim(&table->changed, 0);
}

void leased_keys_free(leased_keys *table) {
    free(table->young.slots);
    free(table->old.slots);
    buffer_free(&table->changed);
}
