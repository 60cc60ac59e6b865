#include "childnode/heap/extents.h"

#include "common/log/log.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define REGION_SIZE ((size_t)1 << EXTENT_REGION_POWER)
/* Below this, the TLB copes and a half-used huge page would be a large share of the process. */
#define HUGE_PAGES_FROM (64 * MIB)
#define WARM_MOST (4 * MIB)

static unsigned power_of(size_t size) {
    return 64 - (unsigned)__builtin_clzll(extent_cost(size) - 1);
}

static void push_address(buffer *stack, void *address) {
    buffer_append(stack, &address, sizeof address);
}

static void *pop_address(buffer *stack) {
    void *address;
    size_t rest = buffer_size(stack) - sizeof address;
    memcpy(&address, stack->memory + rest, sizeof address);
    buffer_truncate(stack, rest);
    return address;
}

static char *map_region(extent_pool *pool, int advice) {
    const size_t size = REGION_SIZE;
    char *mapped = mmap(NULL, size + REGION_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapped == MAP_FAILED) {
        /* As in alloc.h: the machine is spent, and the other copies take over. */
        log_error("cannot map %zu bytes for items: %s", size, strerror(errno));
        abort();
    }
    /* The highest aligned address, as mappings grow downwards and adjacent ones merge. */
    size_t before = REGION_SIZE - (uintptr_t)mapped % REGION_SIZE;
    munmap(mapped, before);
    if (before < REGION_SIZE)
        munmap(mapped + before + size, REGION_SIZE - before);
    madvise(mapped + before, size, advice);
    push_address(&pool->regions, mapped + before);
    return mapped + before;
}

static void add_region(extent_pool *pool, unsigned power) {
    char *region = map_region(pool, MADV_NOHUGEPAGE);
    for (size_t offset = REGION_SIZE; offset > 0;) {
        offset -= (size_t)1 << power;
        push_address(&pool->vacant[power], region + offset);
    }
}

static void *cut_dense(extent_pool *pool, size_t size) {
    huge_region *from = &pool->newest;
    if (from->left == 0)
        *from = (huge_region){map_region(pool, MADV_HUGEPAGE), .left = REGION_SIZE};
    char *cut = from->start + REGION_SIZE - from->left;
    from->left -= size;
    /* A rest may have broken it up. */
    if (from->left == 0 && !from->has_holes)
        madvise(from->start, REGION_SIZE, MADV_HUGEPAGE);
    return cut;
}

/* Gives back an extent's bytes from `keep` to `size`. The system's pages may be larger than ours,
 * and one that a neighbour shares must stay. */
static void discard(char *address, size_t keep, size_t size) {
    size_t system_page = (size_t)sysconf(_SC_PAGESIZE);
    size_t from = roundup(keep, system_page), to = roundup(size, system_page);
    if (from < to && system_page <= (size_t)1 << power_of(size))
        madvise(address + from, to - from, MADV_DONTNEED);
}

static void release(extent_pool *pool, extent freed) {
    unsigned power = power_of(freed.size);
    /* Or the kernel would fill the hole again, to make the region one huge page. */
    char *address = freed.address, *region = address - (uintptr_t)address % REGION_SIZE;
    madvise(region, REGION_SIZE, MADV_NOHUGEPAGE);
    pool->newest.has_holes |= region == pool->newest.start;
    discard(address, 0, freed.size);
    push_address(&pool->vacant[power], address);
}

static extent take_warm(extent_pool *pool, size_t index) {
    extent taken = pool->warm[index];
    pool->warm_bytes -= taken.size;
    pool->warm_count--;
    memmove(&pool->warm[index], &pool->warm[index + 1], (pool->warm_count - index) * sizeof taken);
    return taken;
}

void *extent_allocate(extent_pool *pool, size_t size, bool dense) {
    unsigned power = power_of(size);
    pool->used += extent_cost(size);
    pool->is_active = pool->has_spare = true;
    for (size_t i = pool->warm_count; i-- > 0;) {
        if (power_of(pool->warm[i].size) == power) {
            extent reused = take_warm(pool, i);
            discard(reused.address, size, reused.size);
            return reused.address;
        }
    }
    /* A region's worth is left to the others, or each that they add would go to dense ones. */
    size_t vacant = buffer_size(&pool->vacant[power]) / sizeof(void *);
    if (dense && pool->used >= HUGE_PAGES_FROM && vacant << power <= REGION_SIZE)
        return cut_dense(pool, size);
    if (vacant == 0)
        add_region(pool, power);
    return pop_address(&pool->vacant[power]);
}

/* A full cache frees one value for each that it stores. Keeping a few extents warm spares it a
 * system call and a page fault for every page. */
void extent_free(extent_pool *pool, void *address, size_t size) {
    extent freed = {address, extent_cost(size)};
    pool->used -= freed.size;
    pool->is_active = pool->has_spare = true;
    if (pool->warm_count == EXTENT_WARM_COUNT)
        release(pool, take_warm(pool, 0));
    pool->warm[pool->warm_count++] = freed;
    pool->warm_bytes += freed.size;
    while (pool->warm_bytes > MIN(WARM_MOST, MAX(pool->used / 8, 256 * KIB)))
        release(pool, take_warm(pool, 0));
}

bool extent_resize(extent_pool *pool, void *address, size_t size, size_t new_size) {
    if (power_of(size) != power_of(new_size))
        return false;
    if (new_size < size)
        discard(address, new_size, size);
    pool->used += extent_cost(new_size) - extent_cost(size);
    return true;
}

bool extent_pool_rest(extent_pool *pool) {
    bool was_active = pool->is_active;
    pool->is_active = false;
    if (was_active || !pool->has_spare)
        return pool->has_spare;
    pool->has_spare = false;
    while (pool->warm_count > 0)
        release(pool, take_warm(pool, 0));
    const huge_region *newest = &pool->newest;
    if (newest->left > 0) {
        madvise(newest->start, REGION_SIZE, MADV_NOHUGEPAGE);
        discard(newest->start, REGION_SIZE - newest->left, REGION_SIZE);
    }
    return false;
}

void extent_pool_free(extent_pool *pool) {
    while (buffer_size(&pool->regions) > 0)
        munmap(pop_address(&pool->regions), REGION_SIZE);
    buffer_free(&pool->regions);
    for (size_t power = 0; power < COUNT_OF(pool->vacant); power++)
        buffer_free(&pool->vacant[power]);
}
