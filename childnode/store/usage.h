/* What an item remembers of its uses, in 24 bits, and the clock that they are stamped by.
 *
 *     23                     3 2      0
 *     [ stamp: the last use   | grade ]
 *
 * The clock counts uses, so a trace gives the same result at any speed. It is scaled to the store:
 * a lap is as many uses as there are items, and has USAGE_LAP ticks whether those are a hundred or
 * a hundred million. As the store grows the clock slows down, and stamps keep their order.
 *
 * Stamps wrap after 4,096 laps. An item that has been idle for half of that is ancient, and a sweep
 * moves such stamps up, so that they stay just ancient. The clock stands still rather than overtake
 * a stamp that the sweep has not reached, so no item ever looks fresh by wrapping. What can still
 * happen: ancient items lose their order among themselves, and if nobody sweeps for 2,048 laps, so
 * do the items that are used while the clock stands. */
#pragma once

#include "childnode/store/store.h"

enum {
    USAGE_GRADE_BITS = 3,
    USAGE_GRADES = 1 << USAGE_GRADE_BITS,
    USAGE_STAMP_BITS = ITEM_USAGE_BITS - USAGE_GRADE_BITS,
    USAGE_TICKS = 1 << USAGE_STAMP_BITS,
    USAGE_ANCIENT = USAGE_TICKS / 2,
    USAGE_LAP = 512,
    /* Uses that are closer than this belong to one job: a page is stored and read back, a list is
     * built push by push. Together they count as one. */
    USAGE_BURST = USAGE_LAP / 8,
    USAGE_TICK_SHIFT = 24, /* one use is a small fraction of a tick */
};

enum {
    GRADE_NEW,
    GRADE_READ_BACK, /* used only in the burst that stored it */
    GRADE_PROVEN,    /* used after that. Each further burst adds one */
    GRADE_HIGHEST = USAGE_GRADES - 1,
};

typedef struct {
    unsigned grade;
    uint32_t age; /* in ticks */
} usage;

/* Times are in fractions of a tick. They wrap too, and only their differences matter. */
typedef struct {
    uint64_t now;
    uint64_t step;        /* of one use */
    uint64_t swept_at;    /* when the last complete sweep began */
    uint64_t sweeping_at; /* the same of the one under way, */
    uint64_t sweep_from;  /* and the order that it has reached, or 0 if there is none */
} usage_clock;

static inline uint64_t usage_time(uint32_t ticks) {
    return (uint64_t)ticks << USAGE_TICK_SHIFT;
}

/* Sets the pace for a store of so many items. */
void usage_clock_scale(usage_clock *clock, uint64_t items);

static inline void usage_clock_advance(usage_clock *clock) {
    uint64_t next = clock->now + clock->step;
    if (next - clock->swept_at < usage_time(USAGE_TICKS - USAGE_ANCIENT - 1))
        clock->now = next;
}

/* Both take and give the 24 bits as they are now. */
static inline usage usage_unpack(const usage_clock *clock, uint32_t bits) {
    uint32_t tick = (uint32_t)(clock->now >> USAGE_TICK_SHIFT);
    return (usage){bits % USAGE_GRADES, (tick - bits / USAGE_GRADES) % USAGE_TICKS};
}

static inline uint32_t usage_pack(const usage_clock *clock, usage used) {
    uint32_t tick = (uint32_t)(clock->now >> USAGE_TICK_SHIFT);
    return (tick - used.age) % USAGE_TICKS * USAGE_GRADES + used.grade;
}

static inline unsigned usage_next_grade(unsigned grade) {
    return MIN(MAX(grade + 1, GRADE_PROVEN), GRADE_HIGHEST);
}

/* What one more use makes of it. A newcomer keeps its stamp through its first burst, or a key in
 * constant use would never be proven. */
static inline usage usage_after_use(usage used) {
    if (used.age > USAGE_BURST)
        return (usage){usage_next_grade(used.grade), 0};
    return used.grade < GRADE_PROVEN ? (usage){GRADE_READ_BACK, used.age} : (usage){used.grade, 0};
}

/* Sweeps up to so many pages, if a sweep is due: once in 512 laps. */
void usage_sweep(usage_clock *clock, const store *items, size_t most_pages);

/* Whether the clock will soon have to wait for the sweep. */
static inline bool usage_sweep_is_late(const usage_clock *clock) {
    return clock->now - clock->swept_at > usage_time((USAGE_TICKS - USAGE_ANCIENT) / 4 * 3);
}
