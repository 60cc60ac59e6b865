/* Extents: runs of whole pages from the system, which really go back to it when freed.
 *
 * An extent reserves a power of two of address space, but only the pages that its size needs are
 * ever touched. So freed extents are interchangeable, nothing fragments, and a value can grow in
 * place. They are carved from shared regions, to stay far from the limit on mappings, and none is
 * larger than a region. */
#pragma once

#include "common/base/buffer.h"

#define EXTENT_PAGE (4 * KIB)

enum {
    EXTENT_REGION_POWER = 21, /* a region is the size of a huge page */
    EXTENT_WARM_COUNT = 16,
};

typedef struct {
    void *address;
    size_t size;
} extent;

/* Dense extents are cut from its front. The kernel backs all of it as soon as one is touched. */
typedef struct {
    char *start;
    size_t left;
    bool has_holes;
} huge_region;

/* All zeros is empty. */
typedef struct {
    buffer regions;                         /* of addresses */
    buffer vacant[EXTENT_REGION_POWER + 1]; /* of addresses, by power; none is resident */
    extent warm[EXTENT_WARM_COUNT];         /* freed lately and still resident, oldest first */
    size_t warm_count, warm_bytes;
    huge_region newest;
    size_t used;
    bool is_active; /* since it was last asked to rest */
    bool has_spare; /* it may have, since it last rested */
} extent_pool;

static inline size_t extent_cost(size_t size) {
    return (size + EXTENT_PAGE - 1) & ~(EXTENT_PAGE - 1);
}

/* Aligned to the power of two that holds `size`. `dense` promises that it will soon be filled,
 * which makes huge pages worth their memory. All dense extents have one size, a power of two. */
void *extent_allocate(extent_pool *pool, size_t size, bool dense);
void extent_free(extent_pool *pool, void *address, size_t size);

/* False, with nothing changed, if the new size needs another extent. */
bool extent_resize(extent_pool *pool, void *address, size_t size, size_t new_size);

/* Call it now and then. If nothing has come or gone since the last call, it gives back the memory
 * that it kept at hand for speed. True if it may still have some. */
bool extent_pool_rest(extent_pool *pool);

/* Whatever is still allocated goes with it. */
void extent_pool_free(extent_pool *pool);
