/* Pieces: the blocks that large collections are made of. Each is counted, so that a snapshot or a
 * COPY shares a whole tree by holding its root.
 *
 * A piece is named by a number, and one table says where each lies. So it can be resized, or moved
 * by compaction, without anyone finding those who hold it. A pointer to one holds until either. */
#pragma once

#include "childnode/heap/heap.h"
#include "common/base/rope.h"

typedef uint32_t piece_id; /* 0 for none */

typedef enum {
    PIECE_TEXT = 1,   /* a u64 hash, and the text */
    PIECE_LARGE_TEXT, /* the hash, and a rope_run */
    PIECE_LEAF,
    PIECE_BRANCH,
} piece_kind;

typedef struct {
    uint8_t kind;
    piece_id id;
    uint32_t references; /* only a sole holder may change it */
    uint32_t size;
    char bytes[];
} piece;

typedef union {
    piece *address;
    uintptr_t next_vacant; /* shifted up, and odd, which no address is */
} piece_slot;

/* All zeros is empty. */
typedef struct {
    heap memory;
    piece_slot *table;
    uint32_t used, capacity, live;
    piece_id vacant;
    buffer doomed;        /* the ids of those that nobody holds, for tree_reclaim() */
    uint64_t large_texts; /* the memory that they take outside the heap */
} piece_pool;

static inline piece *piece_at(const piece_pool *pool, piece_id id) {
    return pool->table[id].address;
}

static inline slice piece_bytes(const piece *p) {
    return (slice){p->bytes, p->size};
}

/* Held once, by the caller. */
piece *piece_new(piece_pool *pool, piece_kind kind, slice bytes);
/* Puts `added`, which does not lie in it, in the place of `removed` bytes at `offset`. */
piece *piece_splice(piece_pool *pool, piece *p, size_t offset, size_t removed, slice added);
/* The memory that it takes. */
size_t piece_cost(const piece *p);

/* Of all of them, each counted once. */
static inline uint64_t pieces_cost(const piece_pool *pool) {
    return pool->memory.used + pool->live * sizeof(piece_slot) + pool->large_texts;
}

static inline void piece_retain(piece_pool *pool, piece_id id) {
    piece_at(pool, id)->references++;
}

/* The last release only dooms it, so that letting go of a whole tree takes no time. */
void piece_release(piece_pool *pool, piece_id id);
/* NULL if there is none. Release what it holds, and then free it. */
piece *pieces_take_doomed(piece_pool *pool);
void piece_free(piece_pool *pool, piece *p);

/* A text of any size. It keeps the hash, so that none is read just to be told from another. */
piece_id piece_new_text(piece_pool *pool, rope_run text, uint64_t hash);
uint64_t piece_hash(const piece *p);
rope_run piece_text(const piece *p);

void pieces_compact(piece_pool *pool, size_t work);
/* Whatever is still held goes with it. */
void pieces_free(piece_pool *pool);
