#include "childnode/store/sample.h"

#include "common/base/random.h"

enum {
    MOST_DRAWS = 64,
};

static uint32_t candidates_in(const item_sample *sample, size_t at) {
    const page *p = &sample->index->pages[at];
    return sample->only_expiring ? p->expiring : p->count;
}

static bool page_is_inside(const item_sample *sample, size_t at) {
    return directory_within(sample->index, at, arc_first_order(sample->span),
                            arc_last_order(sample->span));
}

static inline void consider(item_sample *sample, item_place place, bool inside) {
    item *it = page_item(&sample->index->pages[place.page], place.slot);
    if (!it)
        return;
    if (sample->only_expiring && item_deadline(it) == NO_DEADLINE) {
        sample->passed_over++;
    } else if (inside ||
               arc_contains(sample->span, order_position(directory_order_of(sample->index, it)))) {
        __builtin_prefetch(it);
        sample->items[sample->count++] = (sampled_item){it, place};
    }
}

/* Adds up to `most` items from one page, starting at a random slot. */
static void draw_run(item_sample *sample, uint64_t *random, size_t at, size_t most) {
    uint32_t capacity = sample->index->pages[at].capacity, slot = random_below(random, capacity);
    bool inside = page_is_inside(sample, at);
    size_t goal = MIN(sample->count + MIN(most, candidates_in(sample, at)), sample->wanted);
    for (uint32_t left = capacity; left > 0 && sample->count < goal; left--) {
        consider(sample, (item_place){(uint32_t)at, slot}, inside);
        slot = slot + 1 == capacity ? 0 : slot + 1;
    }
}

void sample_draw(item_sample *sample, uint64_t *random) {
    size_t first = directory_search(sample->index, arc_first_order(sample->span));
    uint32_t pages =
        (uint32_t)(directory_search(sample->index, arc_last_order(sample->span)) - first + 1);
    uint32_t draws = 0, seen = 0;
    for (; pages > 1 && draws < MOST_DRAWS && sample->count < sample->wanted; draws++) {
        size_t at = first + random_below(random, pages);
        seen += candidates_in(sample, at);
        /* In proportion to its items, or those of a small page would be at greater risk. */
        if (random_below(random, PAGE_SPLIT_COUNT) < candidates_in(sample, at))
            draw_run(sample, random, at, SAMPLE_RUN);
    }
    sample->population = draws > 0 ? (double)seen / draws * pages : candidates_in(sample, first);

    size_t start = sample->count < sample->wanted && pages > 1 ? random_below(random, pages) : 0;
    for (size_t i = 0; i < pages && sample->count < sample->wanted; i++) {
        size_t at = first + (start + i) % pages;
        if (candidates_in(sample, at) > 0)
            draw_run(sample, random, at, sample->wanted);
    }
}

void sample_add(item_sample *sample, item_place place) {
    if (place.page < sample->index->count && place.slot < sample->index->pages[place.page].capacity)
        consider(sample, place, page_is_inside(sample, place.page));
}
