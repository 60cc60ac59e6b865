/* The heap that items and index pages live in.
 *
 * Moves and eviction free scattered blocks, after which malloc could give nothing back. Here a
 * small block is a cell in a slab of equal cells, and compaction empties sparse slabs into the
 * holes of others. A large block is an extent of its own, and never moves.
 *
 * Blocks carry no header: the owner remembers the size, and keeps the first byte non-zero, which
 * is how compaction tells a block from a hole. */
#pragma once

#include "childnode/heap/extents.h"

enum {
    HEAP_CLASS_COUNT = 112,
};

typedef struct slab slab;

typedef struct {
    slab *open;  /* those with a hole, but for the one being emptied */
    size_t live; /* cells in use */
    size_t holes;
} size_class;

/* All zeros is empty. */
typedef struct {
    extent_pool extents;
    size_class classes[HEAP_CLASS_COUNT];
    uint64_t sparse[2]; /* a bit for each class that is worth compacting */
    slab *emptying;
    uint32_t emptied; /* the cells of that slab that have been passed */
    size_t used;      /* the sum of heap_cost() over all blocks */
} heap;

/* The memory that a block of `size` bytes really takes. */
size_t heap_cost(size_t size);

/* The largest block that takes no more. */
size_t heap_block_size(size_t size);

/* Aligned to 4 bytes, and to 8 if `size` is a multiple of that. `size` is at least 16. */
void *heap_allocate(heap *memory, size_t size);
void heap_release(heap *memory, void *block, size_t size);

/* False, with nothing changed, if the block cannot take the new size where it is. */
bool heap_resize(heap *memory, void *block, size_t size, size_t new_size);

/* Whether heap_compact() has anything to do. */
static inline bool heap_is_sparse(const heap *memory) {
    return memory->emptying || memory->sparse[0] || memory->sparse[1];
}

/* The bytes of slabs that hold no block. */
static inline size_t heap_waste(const heap *memory) {
    return memory->extents.used - memory->used;
}

/* A block has been copied, and whatever points to it must follow. It must not use the heap. */
typedef void heap_mover(void *context, const void *from, void *to);

/* Moves blocks, for about `work` units (work.h). */
void heap_compact(heap *memory, size_t work, heap_mover *moved, void *context);

/* Whatever is still allocated goes with it. */
void heap_free(heap *memory);
