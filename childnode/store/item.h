/* An item is one block of the heap: a header, the key, the value. */
#pragma once

#include "childnode/store/heap.h"
#include "common/base/clock.h"
#include "common/cluster/key.h"

#define NO_DEADLINE INT64_MAX
#define ITEM_CLOCK_BITS 36
#define ITEM_MOST_HITS 3

/* The first byte of every block of the heap. */
typedef enum {
    BLOCK_STRING = 1,
    BLOCK_LIST, /* its value is laid out by list.h */
    BLOCK_SLOTS,
} block_kind;

typedef struct {
    uint8_t kind;
    uint64_t database : 4;
    uint64_t key_size : 14;
    uint64_t hits : 2;                  /* for eviction, */
    uint64_t used_at : ITEM_CLOCK_BITS; /* by its clock */
    uint64_t version;
    millis deadline; /* set through store_set_deadline() */
    uint32_t value_size;
    char bytes[];
} item;

#define ITEM_HEADER_SIZE offsetof(item, bytes)

_Static_assert(ITEM_HEADER_SIZE == 28, "the header is most of what an item costs");
_Static_assert(KEY_MAX_SIZE < 1 << 14 && DATABASE_COUNT <= 1 << 4, "the fields are wide enough");

/* What an item is looked up by. */
typedef struct {
    uint64_t order;
    slice key;
    uint8_t database;
} item_name;

static inline slice item_key(const item *it) {
    return (slice){it->bytes, it->key_size};
}

static inline slice item_value(const item *it) {
    return (slice){it->bytes + it->key_size, it->value_size};
}

static inline char *item_value_bytes(item *it) {
    return it->bytes + it->key_size;
}

static inline size_t item_size(const item *it) {
    return ITEM_HEADER_SIZE + (size_t)it->key_size + it->value_size;
}

/* The memory that it takes, with its slot in the index. */
static inline size_t item_cost(const item *it) {
    return heap_cost(item_size(it)) + sizeof(uint64_t);
}

static inline bool item_expired(const item *it, millis wall) {
    return it->deadline <= wall;
}
