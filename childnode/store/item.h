/* An item is one block of the heap: a header, the key, the value. A large string lies in a blob
 * instead, which the item shares with whatever is sending it, and the block says where. The value
 * of a large collection is the roots of its trees. A string that was stored with HTTP headers has
 * them after its bytes, as a part of its value that only item_stored() includes.
 *
 *     | header: 19 bytes | high bits: 7, if it is wide | key | value |
 *
 * The header is most of what a small item costs, so it has only the low bits of four numbers. They
 * hold a key under 256 bytes, a value under 16 KiB, a deadline before the year 2109, and any
 * version that a clock gives. An item that needs more is wide. */
#pragma once

#include "childnode/trees/tree.h"
#include "common/base/clock.h"
#include "common/base/codec.h"
#include "common/cluster/key.h"

#define NO_DEADLINE INT64_MAX
#define ITEM_USAGE_BITS 24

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

enum {
    BLOCK_KIND_BITS = 3,
    VERSION_LOW_BITS = 54,
    KEY_SIZE_LOW_BITS = 8,
    VALUE_SIZE_LOW_BITS = 14,
    DEADLINE_LOW_BITS = 42,
};

typedef struct __attribute__((packed)) {
    uint64_t kind : BLOCK_KIND_BITS;
    uint64_t has_headers : 1;
    uint64_t has_trees : 1; /* set through store_set_trees() */
    uint64_t is_wide : 1;
    uint64_t database : 4;
    uint64_t low_version : VERSION_LOW_BITS;
    uint64_t low_key_size : KEY_SIZE_LOW_BITS;
    uint64_t low_value_size : VALUE_SIZE_LOW_BITS;
    uint64_t low_deadline : DEADLINE_LOW_BITS; /* all of it is 0 for none */
    uint32_t usage : ITEM_USAGE_BITS;          /* belongs to eviction (usage.h) */
    char rest[];
} item;

typedef struct __attribute__((packed, may_alias)) {
    uint64_t version : 64 - VERSION_LOW_BITS;
    uint64_t key_size : 14 - KEY_SIZE_LOW_BITS;
    uint64_t value_size : 32 - VALUE_SIZE_LOW_BITS;
    uint64_t deadline : 64 - DEADLINE_LOW_BITS;
} item_high_bits;

#define ITEM_LARGEST_HEADER (sizeof(item) + sizeof(item_high_bits))

_Static_assert(sizeof(item) == 19 && sizeof(item_high_bits) == 7, "as in the picture");
_Static_assert(KEY_MAX_SIZE < 1 << 14 && DATABASE_COUNT <= 1 << 4 &&
                   BLOCK_SLOTS < 1 << BLOCK_KIND_BITS,
               "the fields are wide enough");
_Static_assert(ITEM_LARGEST_HEADER + KEY_MAX_SIZE + LARGE_SIZE <= 1 << EXTENT_REGION_POWER,
               "every block fits a region");

/* What an item is looked up by. */
typedef struct {
    uint64_t order;
    slice key;
    uint8_t database;
} item_name;

/* The four numbers, whole. They decide the size of the block, so only the store changes them. */
typedef struct {
    size_t key_size, value_size;
    uint64_t version;
    millis deadline;
} item_numbers;

#define ITEM_NUMBER(it, name, low_bits)                                                            \
    ((uint64_t)(it)->low_##name |                                                                  \
     ((it)->is_wide ? (uint64_t)((const item_high_bits *)(it)->rest)->name << (low_bits) : 0))

static inline size_t item_key_size(const item *it) {
    return ITEM_NUMBER(it, key_size, KEY_SIZE_LOW_BITS);
}

static inline size_t item_stored_size(const item *it) {
    return ITEM_NUMBER(it, value_size, VALUE_SIZE_LOW_BITS);
}

static inline uint64_t item_version(const item *it) {
    return ITEM_NUMBER(it, version, VERSION_LOW_BITS);
}

static inline millis item_deadline(const item *it) {
    uint64_t deadline = ITEM_NUMBER(it, deadline, DEADLINE_LOW_BITS);
    return deadline ? (millis)deadline : NO_DEADLINE;
}

static inline item_numbers item_numbers_of(const item *it) {
    return (item_numbers){item_key_size(it), item_stored_size(it), item_version(it),
                          item_deadline(it)};
}

/* Any time before 1 is as long past as 1 is. */
static inline uint64_t deadline_bits(millis deadline) {
    return deadline == NO_DEADLINE ? 0 : (uint64_t)MAX(deadline, 1);
}

static inline bool item_must_be_wide(item_numbers n) {
    return n.key_size >> KEY_SIZE_LOW_BITS | n.value_size >> VALUE_SIZE_LOW_BITS |
           n.version >> VERSION_LOW_BITS | deadline_bits(n.deadline) >> DEADLINE_LOW_BITS;
}

/* The block must have been made for numbers that are as wide. */
static inline void item_set_numbers(item *it, item_numbers n) {
    uint64_t deadline = deadline_bits(n.deadline);
    it->is_wide = item_must_be_wide(n);
    it->low_version = n.version;
    it->low_key_size = n.key_size;
    it->low_value_size = n.value_size;
    it->low_deadline = deadline;
    if (it->is_wide)
        *(item_high_bits *)it->rest =
            (item_high_bits){n.version >> VERSION_LOW_BITS, n.key_size >> KEY_SIZE_LOW_BITS,
                             n.value_size >> VALUE_SIZE_LOW_BITS, deadline >> DEADLINE_LOW_BITS};
}

static inline char *item_key_bytes(const item *it) {
    return (char *)it->rest + (it->is_wide ? sizeof(item_high_bits) : 0);
}

static inline slice item_key(const item *it) {
    return (slice){item_key_bytes(it), item_key_size(it)};
}

static inline char *item_after_key(const item *it) {
    return item_key_bytes(it) + item_key_size(it);
}

/* What stands in the place of a large value. It follows a key of any size, so it is not aligned. */
typedef struct __attribute__((packed, may_alias)) {
    blob *holder;
    char *bytes;
} large_value;

static inline bool item_is_large(const item *it) {
    return item_stored_size(it) >= LARGE_SIZE;
}

static inline large_value *item_large_value(const item *it) {
    return (large_value *)item_after_key(it);
}

/* NULL unless it is large. */
static inline blob *item_source(const item *it) {
    return item_is_large(it) ? item_large_value(it)->holder : NULL;
}

/* To change a large string, have it from store_resize(), which unshares it. */
static inline char *item_value_bytes(const item *it) {
    return item_is_large(it) ? item_large_value(it)->bytes : item_after_key(it);
}

static inline slice item_stored(const item *it) {
    return (slice){item_value_bytes(it), item_stored_size(it)};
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
    return (size_t)(item_after_key(it) - (const char *)it) + item_stored_size(it);
}

static inline size_t block_size_for(item_numbers n) {
    return (item_must_be_wide(n) ? ITEM_LARGEST_HEADER : sizeof(item)) + n.key_size +
           (n.value_size < LARGE_SIZE ? n.value_size : sizeof(large_value));
}

static inline size_t item_block_size(const item *it) {
    return item_size(it) - (item_is_large(it) ? item_stored_size(it) - sizeof(large_value) : 0);
}

/* The memory that it takes outside the heap. */
static inline size_t item_large_cost(const item *it) {
    return item_is_large(it) ? extent_cost(item_stored_size(it)) : 0;
}

static inline size_t item_tree_count(const item *it) {
    return it->has_trees ? item_stored_size(it) / sizeof(subtree) : 0;
}

static inline subtree item_tree(const item *it, size_t index) {
    subtree root;
    memcpy(&root, item_after_key(it) + index * sizeof root, sizeof root);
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
    return heap_cost(item_block_size(it)) + item_large_cost(it) + item_trees_cost(it) +
           sizeof(uint64_t);
}

static inline bool item_expired(const item *it, millis wall) {
    return item_deadline(it) <= wall;
}
