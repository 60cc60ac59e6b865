#include "childnode/store/directory.h"

#include "common/base/alloc.h"

enum {
    JOIN_COUNT = PAGE_SPLIT_COUNT / 2, /* neighbours with no more between them become one page */
    SORT_BY_INSERTION = 24,
};

static void set_capacity(directory *index, size_t capacity) {
    index->capacity = capacity;
    index->firsts = xrealloc(index->firsts, capacity * sizeof *index->firsts);
    index->pages = xrealloc(index->pages, capacity * sizeof *index->pages);
}

/* Moves the pages from `from` on so that they start at `to`, which opens or closes a gap. */
static void shift_pages(directory *index, size_t from, size_t to) {
    size_t moved = index->count - from;
    index->count = to + moved;
    if (index->count > index->capacity)
        set_capacity(index, index->count * 2);
    memmove(&index->firsts[to], &index->firsts[from], moved * sizeof *index->firsts);
    memmove(&index->pages[to], &index->pages[from], moved * sizeof *index->pages);
    if (index->count < index->capacity / 4)
        set_capacity(index, index->count * 2);
}

void directory_init(directory *index) {
    *index = (directory){.count = 1};
    set_capacity(index, 1);
    index->firsts[0] = 0;
    index->pages[0] = EMPTY_PAGE;
}

void directory_free(directory *index) {
    free(index->firsts);
    free(index->pages);
}

size_t directory_cost(const directory *index) {
    return (index->count - 1) * (sizeof *index->firsts + sizeof *index->pages);
}

size_t directory_search(const directory *index, uint64_t order) {
    size_t low = 0;
    for (size_t size = index->count; size > 1;) {
        size_t half = size / 2;
        low += index->firsts[low + half] <= order ? half : 0; /* no branch to mispredict */
        size -= half;
    }
    return low;
}

/* Each step needs what the one before has loaded, so each is taken for all before the next. */
void directory_prefetch(directory *index, const uint64_t *orders, size_t count) {
    const page *pages[DIRECTORY_PREFETCH_MOST];
    for (size_t i = 0; i < count; i++) {
        size_t at = directory_search(index, orders[i]);
        *directory_hint(index, orders[i]) = (uint32_t)at;
        pages[i] = &index->pages[at];
        __builtin_prefetch(pages[i]);
    }
    for (size_t i = 0; i < count; i++)
        page_prefetch_slot(pages[i], orders[i]);
    for (size_t i = 0; i < count; i++)
        page_prefetch_item(pages[i], orders[i]);
}

static void sort_by_insertion(ordered_item *items, size_t count) {
    for (size_t i = 1; i < count; i++) {
        ordered_item next = items[i];
        size_t at = i;
        for (; at > 0 && items[at - 1].order > next.order; at--)
            items[at] = items[at - 1];
        items[at] = next;
    }
}

/* Orders are hashes, spread evenly over whatever range they share. Dealing them into as many
 * buckets as there are items nearly sorts them, several times faster than qsort() does. */
static void deal_into_buckets(item_run *run) {
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = 0; i < run->count; i++) {
        lowest = MIN(lowest, run->items[i].order);
        highest = MAX(highest, run->items[i].order);
    }
    unsigned shift = 0;
    while ((highest - lowest) >> shift >= PAGE_SPLIT_COUNT)
        shift++;

    uint32_t starts[PAGE_SPLIT_COUNT + 1] = {0};
    for (size_t i = 0; i < run->count; i++)
        starts[((run->items[i].order - lowest) >> shift) + 1]++;
    for (size_t i = 1; i < PAGE_SPLIT_COUNT; i++)
        starts[i] += starts[i - 1];
    ordered_item *dealt = xmalloc(run->count * sizeof *dealt);
    for (size_t i = 0; i < run->count; i++)
        dealt[starts[(run->items[i].order - lowest) >> shift]++] = run->items[i];
    free(run->items);
    run->items = dealt;
}

item_run directory_gather(const directory *index, size_t at, uint64_t from, uint64_t to) {
    const page *p = &index->pages[at];
    item_run run = {.items = xmalloc((p->count + 1) * sizeof *run.items)};
    page_prefetch(p);
    for (uint32_t slot = 0; slot < p->capacity; slot++) {
        item *it = page_item(p, slot);
        if (!it)
            continue;
        uint64_t order = directory_order_of(index, it);
        if (from <= order && order <= to)
            run.items[run.count++] = (ordered_item){order, it};
    }
    if (run.count > SORT_BY_INSERTION)
        deal_into_buckets(&run);
    sort_by_insertion(run.items, run.count);
    return run;
}

static page page_of(heap *memory, const ordered_item *items, size_t count) {
    page made = EMPTY_PAGE;
    if (count > 0)
        page_reserve(&made, memory, items[0].order, (uint32_t)count);
    for (size_t i = 0; i < count; i++)
        page_add(&made, items[i].order, items[i].item);
    return made;
}

/* `all` is the page's items. A new page begins at `boundary`. */
static void split_page(directory *index, heap *memory, size_t at, item_run all, uint64_t boundary) {
    size_t below = 0;
    while (below < all.count && all.items[below].order < boundary)
        below++;
    shift_pages(index, at + 1, at + 2);
    page_clear(&index->pages[at], memory);
    index->pages[at] = page_of(memory, all.items, below);
    index->pages[at + 1] = page_of(memory, all.items + below, all.count - below);
    index->firsts[at + 1] = boundary;
}

/* Does nothing if half of the items share the first cursor value: such a page just grows. */
static void split_at_median(directory *index, heap *memory, size_t at) {
    item_run all = directory_gather(index, at, 0, UINT64_MAX);
    uint64_t boundary = all.items[all.count / 2].order >> CURSOR_SHIFT << CURSOR_SHIFT;
    if (boundary > all.items[0].order)
        split_page(index, memory, at, all, boundary);
    free(all.items);
}

/* Makes a page begin at `order`, and returns it. */
static size_t cut_at(directory *index, heap *memory, uint64_t order) {
    size_t at = directory_search(index, order);
    if (index->firsts[at] == order)
        return at;
    item_run all = directory_gather(index, at, 0, UINT64_MAX);
    split_page(index, memory, at, all, order);
    free(all.items);
    return at + 1;
}

void directory_add(directory *index, heap *memory, uint64_t order, item *added) {
    page *p = directory_page(index, order);
    if (page_is_full(p) && p->count >= PAGE_SPLIT_COUNT) {
        split_at_median(index, memory, (size_t)(p - index->pages));
        p = directory_page(index, order);
    }
    /* Tables grow in small steps, to stay dense. But a snapshot fills one page after the other,
     * each until it is split, and that makes it dense again. */
    size_t at = (size_t)(p - index->pages);
    if (page_is_full(p)) {
        uint32_t soon = at == index->last_added ? MIN(2 * p->count, PAGE_SPLIT_COUNT) : 0;
        page_reserve(p, memory, order, MAX(p->count + 1, soon));
    }
    index->last_added = at;
    page_add(p, order, added);
}

static void join_next_if_sparse(directory *index, heap *memory, size_t at) {
    if (at + 1 >= index->count)
        return;
    page *p = &index->pages[at], *next = p + 1;
    if (p->count > 0 && next->count > 0 && p->count + next->count > JOIN_COUNT)
        return;
    page_absorb(p, memory, next);
    shift_pages(index, at + 2, at + 1);
}

static void join_neighbours(directory *index, heap *memory, size_t at) {
    join_next_if_sparse(index, memory, at);
    if (at > 0)
        join_next_if_sparse(index, memory, at - 1);
}

void directory_remove(directory *index, heap *memory, uint64_t order, const item *removed) {
    page *p = directory_page(index, order);
    page_remove(p, memory, order, removed);
    if (p->count < JOIN_COUNT)
        join_neighbours(index, memory, (size_t)(p - index->pages));
}

void directory_detach(directory *index, heap *memory, arc span, buffer *detached) {
    size_t first = cut_at(index, memory, arc_first_order(span));
    size_t end =
        span.last == UINT32_MAX ? index->count : cut_at(index, memory, arc_last_order(span) + 1);
    for (size_t at = first; at < end; at++)
        if (index->pages[at].count > 0)
            buffer_append(detached, &index->pages[at], sizeof(page));
    index->pages[first] = EMPTY_PAGE;
    shift_pages(index, end, first + 1);
    join_neighbours(index, memory, first);
    /* A cut beside the items, not among them, leaves a second empty page. */
    join_neighbours(index, memory, directory_search(index, arc_first_order(span)));
}
