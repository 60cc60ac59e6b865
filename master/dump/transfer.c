#include "master/dump/transfer.h"

#include "common/base/random.h"
#include "common/protocol/reply.h"

enum {
    RING_INTERVAL = 20,
    PATIENCE = 20000,
    SMALLEST_BUDGET = 64 * MIB,
};

static void follow_ring(void *context) {
    transfer *t = context;
    ring *published = planner_ring(t->owner.planner);
    if (ring_supersedes(published, transfer_ring(t)))
        router_install(t->connections.router, published);
    timer_start(t->ring_timer, RING_INTERVAL);
}

static void ignore_news(void *context) {
    (void)context;
}

void transfer_open(transfer *t, transfer_owner owner, const session_handlers *handlers,
                   void *context) {
    *t = (transfer){
        .began = loop_now(owner.loop),
        .owner = owner,
        .tell_owner = {.run = owner.changed, .context = owner.context},
        .connections = {owner.loop, owner.secret, random_identity(), .changed = ignore_news},
        .ring_timer = timer_new(owner.loop, follow_ring, t),
    };
    router *r = node_connections_open(&t->connections);
    follow_ring(t);
    budget_resize(&t->budget, MAX(SMALLEST_BUDGET, 2 * r->settings.max_value));
    account_open(&t->account, &t->budget);
    session_open(&t->session, r, &t->account, handlers, context);
}

void transfer_close(transfer *t) {
    session_close(&t->session);
    account_close(&t->account);
    node_connections_close(&t->connections);
    timer_free(t->ring_timer);
    task_cancel(&t->tell_owner);
}

void transfer_tell_owner(transfer *t) {
    loop_defer(t->owner.loop, &t->tell_owner);
}

void transfer_end(transfer *t, transfer_state state) {
    if (t->state == TRANSFER_RUNNING)
        t->state = state;
    transfer_tell_owner(t);
}

bool transfer_check(transfer *t, const operation *op, slice values) {
    if (t->state != TRANSFER_RUNNING)
        return false;
    if (op->fate != FATE_ANSWERED) {
        millis now = loop_now(t->owner.loop);
        t->failing_since = t->failing_since ? t->failing_since : now;
        if (now - t->failing_since >= PATIENCE) {
            fail(&t->why, "no node serves position %u", op->position);
            transfer_end(t, TRANSFER_UNAVAILABLE);
        }
        return false;
    }
    t->failing_since = 0;
    value first = value_take(&(decoder){.rest = values});
    if (first.type != VALUE_ERROR)
        return true;
    fail(&t->why, "it needs more --node-memory, --max-nodes or --max-value, as a node says: %.*s",
         (int)MIN(first.bytes.size, 100), first.bytes.data);
    transfer_end(t, TRANSFER_REFUSED);
    return false;
}
