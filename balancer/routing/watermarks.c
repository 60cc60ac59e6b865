#include "balancer/routing/watermarks.h"

watermark router_watermark(router *r, arc span, uint64_t lowest) {
    buffer_clear(&r->spared);
    for (const open_write *each = r->writes.kept.next; each->counter; each = each->next)
        if (arc_contains(span, operation_of(each)->position))
            put_u64(&r->spared, each->counter);
    return (watermark){span, lowest, buffer_slice(&r->spared)};
}

void router_keep_write(router *r, operation *op, size_t cost) {
    uint64_t counter = op->open.counter;
    if (!counter || op->open.is_kept)
        return;
    router_close_write(r, op, cost);
    open_writes_keep(&r->writes, &op->open, counter);
}

void router_release_kept(router *r, const operation *op, size_t cost) {
    const vnode *owner = ring_owner(r->ring, op->position);
    if (!owner)
        return;
    r->writes.heads[owner - r->ring->vnodes].pinned += cost;
    task_defer(r->io.tasks, &r->report);
}
