/* From the writes that are open to the watermarks that free nodes' reply records. */
#pragma once

#include "balancer/routing/context.h"

/* For an arc whose lowest open write is `lowest`. It is borrowed until the next call. */
watermark router_watermark(router *r, arc span, uint64_t lowest);

/* This write has run, and its record, which takes `cost`, is to be spared until it is closed. */
void router_keep_write(router *r, operation *op, size_t cost);
void router_release_kept(router *r, const operation *op, size_t cost);

/* Nobody waits for this write any more, or it is known not to have run. Its record, if it has one,
 * takes `cost`. */
static inline void router_close_write(router *r, operation *op, size_t cost) {
    if (!op->open.counter)
        return;
    if (op->open.is_kept)
        router_release_kept(r, op, MAX(cost, op->needs));
    if (open_writes_remove(&r->writes, &op->open, cost, record_report_size(r->io.queue_unit)))
        task_defer(r->io.tasks, &r->report);
}
