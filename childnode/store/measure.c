#include "childnode/store/measure.h"

#include <stdlib.h>

typedef enum {
    BY_ITEMS,
    BY_BYTES,
} unit;

static uint64_t amount(arc_cut part, unit by) {
    return by == BY_ITEMS ? part.items : part.bytes;
}

/* Adds up items from the start of `span`, until they amount to `goal` or there are no more. If the
 * goal is reached, the position is that of the item that reached it. */
static arc_cut add_up(const directory *index, arc span, unit by, uint64_t goal) {
    uint64_t from = arc_first_order(span), to = arc_last_order(span);
    size_t last = directory_search(index, to);
    arc_cut sum = {.position = span.last};
    for (size_t at = directory_search(index, from); at <= last && amount(sum, by) < goal; at++) {
        const page *p = &index->pages[at];
        arc_cut with_page = {span.last, sum.items + p->count, sum.bytes + p->bytes};
        if (directory_within(index, at, from, to) && amount(with_page, by) < goal) {
            sum = with_page;
            continue;
        }
        item_run run = directory_gather(index, at, from, to);
        for (size_t i = 0; i < run.count && amount(sum, by) < goal; i++)
            sum = (arc_cut){order_position(run.items[i].order), sum.items + 1,
                            sum.bytes + item_cost(run.items[i].item)};
        free(run.items);
    }
    return sum;
}

static arc_cut cut_after(const directory *index, arc span, uint32_t position) {
    arc_cut cut = add_up(index, (arc){span.first, position}, BY_ITEMS, UINT64_MAX);
    cut.position = position;
    return cut;
}

/* At the last item before `position`. */
static arc_cut cut_before(const directory *index, arc span, uint32_t position) {
    uint64_t items = position > span.first ? cut_after(index, span, position - 1).items : 0;
    return items ? add_up(index, span, BY_ITEMS, items) : (arc_cut){0};
}

static arc_cut median_cut(const directory *index, arc span, arc_cut whole) {
    uint32_t position = add_up(index, span, BY_ITEMS, whole.items / 2).position;
    arc_cut cut = cut_after(index, span, position);
    return cut.items < whole.items ? cut : cut_before(index, span, position);
}

static arc_cut balance_cut(const directory *index, arc span, arc_cut whole) {
    uint32_t position = add_up(index, span, BY_BYTES, (whole.bytes + 1) / 2).position;
    arc_cut over = cut_after(index, span, position), under = cut_before(index, span, position);
    if (over.items == whole.items)
        return under;
    /* Whichever leaves the larger of the two parts smaller. */
    return under.items > 0 && whole.bytes - under.bytes < over.bytes ? under : over;
}

arc_load measure_arc(const directory *index, arc span, bool with_cuts) {
    arc_cut whole = cut_after(index, span, span.last);
    arc_load load = {.items = whole.items, .bytes = whole.bytes};
    if (with_cuts && whole.items >= 2) {
        load.median = median_cut(index, span, whole);
        load.balance = balance_cut(index, span, whole);
    }
    return load;
}

static bool page_has_expiring(const directory *index, size_t at, arc span) {
    const page *p = &index->pages[at];
    for (uint32_t slot = 0; p->expiring > 0 && slot < p->capacity; slot++) {
        const item *it = page_item(p, slot);
        if (it && item_deadline(it) != NO_DEADLINE &&
            arc_contains(span, order_position(directory_order_of(index, it))))
            return true;
    }
    return false;
}

void count_keys(const directory *index, arc span, key_counts counts[DATABASE_COUNT]) {
    uint64_t from = arc_first_order(span), to = arc_last_order(span);
    size_t last = directory_search(index, to);
    for (size_t at = directory_search(index, from); at <= last; at++) {
        const page_table *table = index->pages[at].table;
        if (table && directory_within(index, at, from, to)) {
            for (unsigned database = 0; database < DATABASE_COUNT; database++) {
                counts[database].keys += table->in_database[database].items;
                counts[database].expiring += table->in_database[database].expiring;
            }
            continue;
        }
        item_run found = directory_gather(index, at, from, to);
        for (size_t i = 0; i < found.count; i++) {
            const item *it = found.items[i].item;
            counts[it->database].keys++;
            counts[it->database].expiring += item_deadline(it) != NO_DEADLINE;
        }
        free(found.items);
    }
}

bool arc_has_expiring(const directory *index, arc span) {
    uint64_t from = arc_first_order(span), to = arc_last_order(span);
    size_t first = directory_search(index, from), last = directory_search(index, to);
    for (size_t at = first + 1; at < last; at++)
        if (index->pages[at].expiring > 0)
            return true;
    return page_has_expiring(index, first, span) ||
           (last > first && page_has_expiring(index, last, span));
}
