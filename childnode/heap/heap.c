#include "childnode/heap/heap.h"

#include "childnode/heap/work.h"

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#endif

#define SLAB_SIZE (128 * KIB)
#define LARGEST_CELL (16 * KIB)
/* Beside this much of its class, the unused end of a slab may as well be resident. */
#define POPULOUS_CLASS (4 * MIB)

/* Cells grow by 4 bytes up to 256, and then in 8 steps for each doubling. */
enum {
    FINE_STEP = 4,
    FINE_POWER = 8,
    FINE_CLASSES = (1 << FINE_POWER) / FINE_STEP,
    STEPS_POWER = 3,
    STEPS = 1 << STEPS_POWER,
    SLABS_COMPARED = 8, /* in search of a sparse one */
};

typedef struct {
    uint32_t zero;
    uint32_t next; /* the offset in the slab of another hole, or 0 */
} hole;

struct slab {
    slab *previous, *next;
    uint32_t class_index, cell_size, capacity;
    uint32_t live;
    uint32_t touched;    /* the cells from here on have never been used, and may not be resident */
    uint32_t first_hole; /* among the touched */
    char cells[];
};

static unsigned class_of(size_t size) {
    size_t last = size - 1;
    if (last < 1 << FINE_POWER)
        return (unsigned)last / FINE_STEP;
    unsigned power = 63 - (unsigned)__builtin_clzll(last);
    unsigned step = (unsigned)(last >> (power - STEPS_POWER)) - STEPS;
    return FINE_CLASSES + (power - FINE_POWER) * STEPS + step;
}

static uint32_t cell_size_of(unsigned index) {
    if (index < FINE_CLASSES)
        return (index + 1) * FINE_STEP;
    index -= FINE_CLASSES;
    return (STEPS + index % STEPS + 1) << (FINE_POWER + index / STEPS - STEPS_POWER);
}

static uint32_t cells_in_slab(uint32_t cell_size) {
    return (uint32_t)(SLAB_SIZE - sizeof(slab)) / cell_size;
}

/* Larger cells leave an end of the slab unused, and each bears its share of that. */
static size_t class_cost(unsigned index) {
    uint32_t size = cell_size_of(index);
    return index < FINE_CLASSES ? size : (uint32_t)SLAB_SIZE / cells_in_slab(size);
}

size_t heap_cost(size_t size) {
    return size > LARGEST_CELL ? extent_cost(size) : class_cost(class_of(size));
}

size_t heap_block_size(size_t size) {
    return size > LARGEST_CELL ? extent_cost(size) : cell_size_of(class_of(size));
}

static slab *slab_of(void *cell) {
    return (slab *)((char *)cell - (uintptr_t)cell % SLAB_SIZE);
}

static void open_slab(size_class *cells, slab *opened) {
    opened->previous = NULL;
    opened->next = cells->open;
    if (cells->open)
        cells->open->previous = opened;
    cells->open = opened;
}

static void close_slab(size_class *cells, slab *closed) {
    *(closed->previous ? &closed->previous->next : &cells->open) = closed->next;
    if (closed->next)
        closed->next->previous = closed->previous;
}

/* A class is sparse once it could do without a slab, and still have a few holes for churn. */
static void review_class(heap *memory, unsigned index, uint32_t slab_capacity) {
    const size_class *cells = &memory->classes[index];
    uint64_t bit = UINT64_C(1) << index % 64;
    if (cells->holes >= slab_capacity + cells->live / 32)
        memory->sparse[index / 64] |= bit;
    else
        memory->sparse[index / 64] &= ~bit;
}

static slab *add_slab(heap *memory, unsigned index) {
    uint32_t size = cell_size_of(index);
    bool is_populous = memory->classes[index].live * size >= POPULOUS_CLASS;
    slab *added = extent_allocate(&memory->extents, SLAB_SIZE, is_populous);
    *added = (slab){.class_index = index, .cell_size = size, .capacity = cells_in_slab(size)};
    memory->classes[index].holes += added->capacity;
    open_slab(&memory->classes[index], added);
    return added;
}

static void remove_slab(heap *memory, slab *empty) {
    size_class *cells = &memory->classes[empty->class_index];
    if (empty == memory->emptying)
        memory->emptying = NULL;
    else
        close_slab(cells, empty);
    cells->holes -= empty->capacity;
    ASAN_UNPOISON_MEMORY_REGION(empty->cells, (size_t)empty->touched * empty->cell_size);
    extent_free(&memory->extents, empty, SLAB_SIZE);
}

static void *take_cell(heap *memory, unsigned index) {
    size_class *cells = &memory->classes[index];
    slab *from = cells->open ? cells->open : add_slab(memory, index);
    void *cell;
    if (from->first_hole) {
        cell = (char *)from + from->first_hole;
        ASAN_UNPOISON_MEMORY_REGION(cell, from->cell_size);
        from->first_hole = ((hole *)cell)->next;
    } else {
        cell = from->cells + (size_t)from->touched++ * from->cell_size;
    }
    if (++from->live == from->capacity)
        close_slab(cells, from);
    cells->live++;
    cells->holes--;
    review_class(memory, index, from->capacity);
    return cell;
}

static void return_cell(heap *memory, void *cell) {
    slab *to = slab_of(cell);
    unsigned index = to->class_index;
    uint32_t capacity = to->capacity;
    size_class *cells = &memory->classes[index];

    memcpy(cell, &(hole){.next = to->first_hole}, sizeof(hole));
    ASAN_POISON_MEMORY_REGION((hole *)cell + 1, to->cell_size - sizeof(hole));
    to->first_hole = (uint32_t)((char *)cell - (char *)to);
    cells->live--;
    cells->holes++;
    if (to->live-- == capacity)
        open_slab(cells, to);
    if (to->live == 0)
        remove_slab(memory, to);
    review_class(memory, index, capacity);
}

void *heap_allocate(heap *memory, size_t size) {
    memory->used += heap_cost(size);
    if (size > LARGEST_CELL)
        return extent_allocate(&memory->extents, size, false);
    return take_cell(memory, class_of(size));
}

void heap_release(heap *memory, void *block, size_t size) {
    memory->used -= heap_cost(size);
    if (size > LARGEST_CELL)
        extent_free(&memory->extents, block, size);
    else
        return_cell(memory, block);
}

bool heap_resize(heap *memory, void *block, size_t size, size_t new_size) {
    if (size <= LARGEST_CELL || new_size <= LARGEST_CELL)
        return MAX(size, new_size) <= LARGEST_CELL && class_of(size) == class_of(new_size);
    if (!extent_resize(&memory->extents, block, size, new_size))
        return false;
    memory->used += extent_cost(new_size) - extent_cost(size);
    return true;
}

static void start_emptying(heap *memory) {
    unsigned word = memory->sparse[1] ? 1 : 0;
    unsigned index = word * 64 + (unsigned)__builtin_ctzll(memory->sparse[word]);
    size_class *cells = &memory->classes[index];
    slab *sparsest = cells->open;
    slab *other = sparsest->next;
    for (int i = 1; other && i < SLABS_COMPARED; i++, other = other->next)
        if (other->live < sparsest->live)
            sparsest = other;
    close_slab(cells, sparsest);
    memory->emptying = sparsest;
    memory->emptied = 0;
}

void heap_compact(heap *memory, size_t work, heap_mover *moved, void *context) {
    while (work > 0 && heap_is_sparse(memory)) {
        if (!memory->emptying)
            start_emptying(memory);
        /* It has a block left, or the last return_cell() would have removed it. */
        slab *from = memory->emptying;
        char *cell;
        do
            cell = from->cells + (size_t)memory->emptied++ * from->cell_size;
        while (*cell == 0);

        void *copy = take_cell(memory, from->class_index);
        memcpy(copy, cell, from->cell_size);
        moved(context, cell, copy);
        work_spend(&work, 1 + work_for_bytes(from->cell_size));
        return_cell(memory, cell);
    }
}

void heap_free(heap *memory) {
    /* The sanitizer would remember the holes, and hold them against the next mapping there. */
    void *const *regions = (void *)buffer_data(&memory->extents.regions);
    for (size_t i = 0; i < buffer_size(&memory->extents.regions) / sizeof *regions; i++)
        ASAN_UNPOISON_MEMORY_REGION(regions[i], (size_t)1 << EXTENT_REGION_POWER);
    extent_pool_free(&memory->extents);
}
