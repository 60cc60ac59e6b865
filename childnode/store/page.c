#include "childnode/store/page.h"

enum {
    MARK_BITS = 64 - SLOT_ADDRESS_BITS,
    SMALLEST_CAPACITY = 16,
};

/* The orders of one page share their top bits, so all bits are mixed into the mark. */
static uint64_t mark_of(uint64_t order) {
    return order * UINT64_C(0x9e3779b97f4a7c15) >> SLOT_ADDRESS_BITS;
}

static uint64_t slot_for(uint64_t order, const item *it) {
    return mark_of(order) << SLOT_ADDRESS_BITS | (uintptr_t)it;
}

static uint32_t home_of(const page *p, uint64_t slot) {
    return (uint32_t)((slot >> SLOT_ADDRESS_BITS) * p->capacity >> MARK_BITS);
}

static uint32_t after(const page *p, uint32_t index) {
    return index + 1 == p->capacity ? 0 : index + 1;
}

/* Probes from the home of `slot` to the first that equals `wanted`. */
static uint32_t probe(const page *p, uint64_t slot, uint64_t wanted) {
    uint32_t index = home_of(p, slot);
    while (p->table->slots[index] != wanted)
        index = after(p, index);
    return index;
}

static size_t table_size(uint32_t capacity) {
    return sizeof(page_table) + capacity * sizeof(uint64_t);
}

size_t page_table_cost(const page *p) {
    return p->table ? heap_cost(table_size(p->capacity)) : 0;
}

item *page_find(const page *p, const item_name *name) {
    if (!p->table)
        return NULL;
    const uint64_t *slots = p->table->slots;
    uint64_t marked = slot_for(name->order, NULL);
    for (uint32_t i = home_of(p, marked); slots[i]; i = after(p, i)) {
        if ((slots[i] ^ marked) >> SLOT_ADDRESS_BITS)
            continue;
        item *found = page_item(p, i);
        /* The value's lines load while the key is compared. */
        __builtin_prefetch((char *)found + 64);
        __builtin_prefetch((char *)found + 128);
        if (found->database == name->database && slice_equal(item_key(found), name->key))
            return found;
    }
    return NULL;
}

void page_prefetch_slot(const page *p, uint64_t order) {
    if (p->table)
        __builtin_prefetch(&p->table->slots[home_of(p, slot_for(order, NULL))]);
}

void page_prefetch_item(const page *p, uint64_t order) {
    if (!p->table)
        return;
    uint64_t marked = slot_for(order, NULL);
    uint32_t i = home_of(p, marked);
    while (p->table->slots[i] && (p->table->slots[i] ^ marked) >> SLOT_ADDRESS_BITS)
        i = after(p, i);
    const char *likely = (const char *)page_item(p, i);
    for (size_t offset = 0; likely && offset <= 128; offset += 64)
        __builtin_prefetch(likely + offset);
}

static void copy_slots(page *to, const page *from) {
    if (!from->table)
        return;
    for (uint32_t i = 0; i < from->capacity; i++) {
        uint64_t slot = from->table->slots[i];
        if (slot)
            to->table->slots[probe(to, slot, 0)] = slot;
    }
    for (unsigned i = 0; i < DATABASE_COUNT; i++) {
        to->table->in_database[i].items += from->table->in_database[i].items;
        to->table->in_database[i].expiring += from->table->in_database[i].expiring;
    }
}

void page_clear(page *p, heap *memory) {
    if (p->table)
        heap_release(memory, p->table, table_size(p->capacity));
    *p = EMPTY_PAGE;
}

/* As many slots as its block has room for. */
static uint32_t capacity_for(uint32_t count) {
    size_t size = heap_block_size(table_size(MAX(count + count / 4, SMALLEST_CAPACITY)));
    return (uint32_t)((size - sizeof(page_table)) / sizeof(uint64_t));
}

void page_reserve(page *p, heap *memory, uint64_t order, uint32_t count) {
    page old = *p;
    p->capacity = capacity_for(count);
    p->table = heap_allocate(memory, table_size(p->capacity));
    memset(p->table, 0, table_size(p->capacity));
    p->table->kind = BLOCK_SLOTS;
    p->table->order = order;
    copy_slots(p, &old);
    page_clear(&old, memory);
}

void page_add(page *p, uint64_t order, item *added) {
    uint64_t slot = slot_for(order, added);
    p->table->slots[probe(p, slot, 0)] = slot;
    p->table->in_database[added->database].items++;
    page_count_expiring(p, added, item_deadline(added) != NO_DEADLINE);
    p->count++;
    p->bytes += item_cost(added);
    page_note_deadline(p, item_deadline(added));
}

/* Moves later slots back into the gap wherever their probe passes it, so no tombstone is needed. */
static void close_gap(page *p, uint32_t gap) {
    uint64_t *slots = p->table->slots;
    for (uint32_t i = after(p, gap); slots[i]; i = after(p, i)) {
        uint32_t home = home_of(p, slots[i]);
        bool passes_gap = gap < i ? home <= gap || home > i : home <= gap && home > i;
        if (passes_gap) {
            slots[gap] = slots[i];
            gap = i;
        }
    }
    slots[gap] = 0;
}

void page_remove(page *p, heap *memory, uint64_t order, const item *removed) {
    uint64_t slot = slot_for(order, removed);
    close_gap(p, probe(p, slot, slot));
    p->table->in_database[removed->database].items--;
    page_count_expiring(p, removed, -(item_deadline(removed) != NO_DEADLINE));
    p->count--;
    p->bytes -= item_cost(removed);
    if (p->count == 0)
        page_clear(p, memory);
    else if (p->count < p->capacity / 3 && capacity_for(p->count) < p->capacity)
        page_reserve(p, memory, order, p->count);
}

void page_repoint(page *p, uint64_t order, const item *from, item *to) {
    uint64_t slot = slot_for(order, from);
    p->table->slots[probe(p, slot, slot)] = slot_for(order, to);
}

void page_absorb(page *p, heap *memory, page *other) {
    if (!other->table)
        return;
    page_reserve(p, memory, other->table->order, p->count + other->count);
    copy_slots(p, other);
    p->count += other->count;
    p->expiring += other->expiring;
    p->bytes += other->bytes;
    page_note_deadline(p, other->earliest);
    page_clear(other, memory);
}

void page_prefetch(const page *p) {
    for (uint32_t i = 0; i < p->capacity; i++)
        if (p->table->slots[i])
            __builtin_prefetch(page_item(p, i));
}
