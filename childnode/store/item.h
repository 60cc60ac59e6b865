/* An item is one block of the heap: a header, the key, the value. A large string lies in a blob
 * instead, which the item shares with whatever is sending it, and the block says where. The value
 * of a large collection is the roots of its trees. A string that was stored with HTTP headers has
 * them after its bytes, as a part of its value that only item_stored() includes. */
#pragma once

#include "childnode/trees/tree.h"
#include "common/base/clock.h"
#include "common/base/codec.h"
#include "common/cluster/key.h"

#define NO_DEADLINE INT64_MAX
#define ITEM_CLOCK_BITS 36
#define ITEM_MOST_HITS 3

#define ITEM_MOST_TREES 2

/* In the first byte of every block of the heap. A type's number is on the wire, and its KEY_TYPE_
 * bit is the one before it. */
typedef enum {
    BLOCK_STRING = 1,
    BLOCK_LIST,
    BLOCK_HASH,
    BLOCK_SET,
    BLOCK_SORTED_SET,
    BLOCK_SLOTS,
} block_kind;

typedef struct {
    uint8_t kind : 6;
    uint8_t has_headers : 1;
    uint8_t has_trees : 1; /* set through store_set_trees() */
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

_Static_assert(ITEM_HEADER_SIZE + KEY_MAX_SIZE + LARGE_SIZE <= 1 << EXTENT_REGION_POWER,
               "every block fits a region");

/* What an item is looked up by. */
typedef struct {
    uint64_t order;
    slice key;
    uint8_t database;
} item_name;

static inline slice item_key(const item *it) {
    return (slice){it->bytes, it->key_size};
}

/* What stands in the place of a large value. It follows a key of any size, so it is not aligned. */
typedef struct __attribute__((packed, may_alias)) {
    blob *holder;
    char *bytes;
} large_value;

static inline bool item_is_large(const item *it) {
    return it->value_size >= LARGE_SIZE;
}

static inline large_value *item_large_value(const item *it) {
    return (large_value *)(it->bytes + it->key_size);
}

/* NULL unless it is large. */
static inline blob *item_source(const item *it) {
    return item_is_large(it) ? item_large_value(it)->holder : NULL;
}

/* To change a large string, have it from store_resize(), which unshares it. */
static inline char *item_value_bytes(const item *it) {
    return item_is_large(it) ? item_large_value(it)->bytes : (char *)it->bytes + it->key_size;
}

static inline slice item_stored(const item *it) {
    return (slice){item_value_bytes(it), it->value_size};
}

/* Of stored bytes that have them (command.h). Its data is NULL if they are malformed. */
static inline slice stored_headers(slice stored) {
    if (stored.size < sizeof(uint32_t))
        return (slice){0};
    size_t end = stored.size - sizeof(uint32_t);
    size_t size = take_u32(&(decoder){.rest = {stored.data + end, sizeof(uint32_t)}});
    return size <= end ? (slice){stored.data + end - size, size} : (slice){0};
}

static inline slice item_headers(const item *it) {
    return it->has_headers ? stored_headers(item_stored(it)) : SLICE("");
}

static inline slice item_value(const item *it) {
    slice value = item_stored(it);
    value.size -= it->has_headers ? item_headers(it).size + sizeof(uint32_t) : 0;
    return value;
}

static inline size_t item_size(const item *it) {
    return ITEM_HEADER_SIZE + (size_t)it->key_size + it->value_size;
}

static inline size_t item_block_size(size_t key_size, size_t value_size) {
    return ITEM_HEADER_SIZE + key_size +
           (value_size < LARGE_SIZE ? value_size : sizeof(large_value));
}

/* The memory that it takes outside the heap. */
static inline size_t item_large_cost(const item *it) {
    return item_is_large(it) ? extent_cost(it->value_size) : 0;
}

static inline size_t item_tree_count(const item *it) {
    return it->has_trees ? it->value_size / sizeof(subtree) : 0;
}

static inline subtree item_tree(const item *it, size_t index) {
    subtree root;
    memcpy(&root, it->bytes + it->key_size + index * sizeof root, sizeof root);
    return root;
}

static inline size_t item_trees_cost(const item *it) {
    size_t cost = 0;
    for (size_t i = 0; i < item_tree_count(it); i++)
        cost += item_tree(it, i).cost;
    return cost;
}

/* All the memory that it takes, with its slot in the index. */
static inline size_t item_cost(const item *it) {
    return heap_cost(item_block_size(it->key_size, it->value_size)) + item_large_cost(it) +
           item_trees_cost(it) + sizeof(uint64_t);
}

static inline bool item_expired(const item *it, millis wall) {
    return it->deadline <= wall;
}
