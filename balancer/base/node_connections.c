#include "balancer/base/node_connections.h"

#include "balancer/routing/link.h"
#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/peers/wire.h"

static void on_frame(void *link, const frame *received) {
    router_receive(link, received);
}

static void on_drained(void *link) {
    link_drained(link);
}

static void on_closed(void *context, const char *reason) {
    node_link *link = context;
    log_level level = link_closed(link) ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG;
    log_write(level, "no link to node %s at %s: %s", member_name_of('n', link->node.id).text,
              link->node.identity.url, reason);
}

static void *dial(void *context, node_link *link, const member *node) {
    const node_connections *self = context;
    wire *dialed =
        wire_dial(self->loop, node->identity.url, node->identity.token, self->secret, self->token,
                  (wire_handlers){on_frame, on_drained, on_closed, .context = link});
    wire_gather_output(dialed);
    return dialed;
}

static void hang_up(void *handle) {
    wire_close(handle);
}

static bool is_established(void *handle) {
    return wire_established(handle);
}

static void set_patience(void *handle, millis patience) {
    wire_set_patience(handle, patience);
}

static buffer *output(void *handle) {
    return wire_output(handle);
}

static void send_shared(void *handle, rope *bytes, bool in_pieces) {
    (in_pieces ? wire_send_in_pieces : wire_send)(handle, bytes);
}

static size_t unsent_pieces(void *handle) {
    return wire_unsent_pieces(handle);
}

static void withdraw_pieces(void *handle) {
    wire_withdraw_pieces(handle);
}

static millis now(void *context) {
    const node_connections *self = context;
    return loop_now(self->loop);
}

static int64_t micros(void *context) {
    const node_connections *self = context;
    return loop_steady_micros(self->loop);
}

static void tick_after(void *context, millis delay) {
    const node_connections *self = context;
    timer_start(self->tick, delay);
}

static void changed(void *context) {
    const node_connections *self = context;
    self->changed(self->context);
}

static void trim_memory(void *context) {
    (void)context;
    alloc_trim();
}

static void on_tick(void *context) {
    const node_connections *self = context;
    router_tick(self->router);
}

router *node_connections_open(node_connections *self) {
    self->tick = timer_new(self->loop, on_tick, self);
    self->router =
        router_new((router_io){dial, hang_up, is_established, set_patience, output, send_shared,
                               unsent_pieces, withdraw_pieces, now, micros, tick_after, changed,
                               trim_memory, loop_tasks(self->loop), self, .queue_unit = MIB});
    return self->router;
}

void node_connections_close(node_connections *self) {
    router_free(self->router);
    timer_free(self->tick);
}
