#include "childnode/store/usage.h"

enum {
    SHORTEST_LAP = 64, /* in uses, so that a burst has room for a few */
    SWEEP_INTERVAL = USAGE_TICKS / 8,
};

void usage_clock_scale(usage_clock *clock, uint64_t items) {
    clock->step = MAX(usage_time(USAGE_LAP) / MAX(items, SHORTEST_LAP), 1);
}

static void sweep_page(const usage_clock *clock, const page *p) {
    page_prefetch(p);
    for (uint32_t slot = 0; slot < p->capacity; slot++) {
        item *it = page_item(p, slot);
        if (!it)
            continue;
        usage used = usage_unpack(clock, it->usage);
        if (used.age > USAGE_ANCIENT)
            it->usage = usage_pack(clock, (usage){used.grade, USAGE_ANCIENT});
    }
}

/* Its place is kept as an order, which holds while pages split and join. */
void usage_sweep(usage_clock *clock, const store *items, size_t most_pages) {
    const directory *index = &items->index;
    for (; most_pages > 0 && clock->now - clock->swept_at >= usage_time(SWEEP_INTERVAL);
         most_pages--) {
        if (clock->sweep_from == 0)
            clock->sweeping_at = clock->now;
        size_t at = directory_search(index, clock->sweep_from);
        sweep_page(clock, &index->pages[at]);
        clock->sweep_from = directory_last_order(index, at) + 1;
        if (clock->sweep_from == 0)
            clock->swept_at = clock->sweeping_at;
    }
}
