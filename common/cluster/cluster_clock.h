/* The cluster's clock, which items' deadlines follow, as one member knows it.
 *
 * The master keeps it (master/planner/timekeeping.c), and tells it in every answer to a heartbeat.
 * Between answers a member counts on its steady clock, so its own time of day plays no part. Only
 * under a master of protocol 1, which tells no time, does it use that. All zeros is unset. */
#pragma once

#include "common/base/clock.h"
#include "common/base/util.h"

typedef struct {
    bool is_set;
    millis offset; /* from the steady clock */
} cluster_clock;

static inline millis cluster_clock_read(const cluster_clock *clock, millis steady, millis wall) {
    return clock->is_set ? steady + clock->offset : wall;
}

/* The master read `told` at some moment between `asked` and `steady`. The clock moves only as far
 * as that proves it wrong, so a slow answer does no harm. */
static inline void cluster_clock_correct(cluster_clock *clock, millis told, millis asked,
                                         millis steady, millis wall) {
    millis offset = cluster_clock_read(clock, steady, wall) - steady;
    offset = MIN(MAX(offset, told - steady - 1), told - asked + 1);
    *clock = (cluster_clock){true, offset};
}
