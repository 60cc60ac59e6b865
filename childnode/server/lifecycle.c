#include "childnode/server/lifecycle.h"

#include "childnode/lua/watchdog.h"
#include "childnode/server/connections.h"
#include "childnode/server/routes.h"
#include "common/base/random.h"
#include "common/log/log.h"

#include <unistd.h>

/* How long a leaving node goes without a master: long enough for an election. */
#define LEAVING_PATIENCE 10000

static void start_node(server *self) {
    self->identity.token = random_identity();
    self->node = node_new(&self->identity, self->data, connections_io(self));
    self->timed_at = 0;
}

static void describe(void *context, heartbeat *beat) {
    server_describe(context, beat);
}

static ring *current_ring(void *context) {
    const server *self = context;
    return node_ring(self->node);
}

static void install(void *context, ring *ring) {
    server *self = context;
    const struct ring *old = node_ring(self->node);
    if (old && old->cluster != ring->cluster) {
        /* As a stranger, so that no process of the old cluster can reach it again. */
        log_warn("the master has started a fresh cluster; joining it, empty");
        node_free(self->node);
        start_node(self);
    }
    member_id before = node_id(self->node);
    node_install_ring(server_enter(self), ring);
    if (node_id(self->node) && node_id(self->node) != before)
        log_info("joined as %s, at %s", member_name_of('n', node_id(self->node)).text,
                 self->identity.url);
}

static void answered(void *context, const heartbeat_answer *answer, millis asked) {
    server *self = context;
    self->timed_at = 0; /* the answer may have set the cluster's clock */
    node_answered(server_enter(self), answer, asked);
    if (node_may_exit(self->node)) {
        log_info("retired by the master; leaving");
        server_quit(self);
    }
}

static void stop_loop(void *context) {
    const server *self = context;
    loop_stop(self->loop);
}

void server_quit(server *self) {
    master_client_say_goodbye(self->master, stop_loop);
}

static void quit_if_masterless(void *context) {
    server *self = context;
    if (master_client_in_touch(self->master, LEAVING_PATIENCE)) {
        timer_start(self->leave_timer, LEAVING_PATIENCE / 10);
        return;
    }
    log_warn("no master answers, so its data cannot be handed over; leaving");
    server_quit(self);
}

void server_leave(server *self) {
    if (self->leaving || !node_id(self->node)) {
        server_quit(self);
        return;
    }
    log_info("handing its data over; signal again to leave at once");
    self->leaving = true;
    master_client_hurry(self->master);
    timer_start(self->leave_timer, ring_heartbeat_interval(node_ring(self->node)));
}

bool server_open(server *self, loop *l, const server_config *config, failure *why) {
    *self = (server){
        .config = config,
        .loop = l,
        .identity = {.ticket = config->ticket,
                     .pid = (uint32_t)getpid(),
                     .memory_limit = config->memory,
                     .protocol = PROTOCOL_LATEST},
    };
    master_client_owner owner = {describe, install, answered, current_ring, self};
    self->master = master_client_new(l, config->masters, config->access.secret, owner, why);
    if (!self->master)
        return false;

    failure cause;
    self->http = routes_serve(self, &cause);
    if (!self->http)
        return fail(why, "%s (try --listen)", cause.text);
    address advertised;
    if (!address_advertised(http_server_address(self->http), config->access.advertise,
                            config->masters, &advertised, why))
        return false;
    memcpy(self->identity.url, address_url(&advertised).text, sizeof self->identity.url);
    http_server_serve_locally(self->http, &advertised);

    self->data = dataset_new(config->memory, random_identity());
    watchdog_start_timer();
    server_start_work(self);
    self->leave_timer = timer_new(l, quit_if_masterless, self);
    start_node(self);
    return true;
}

void server_close(server *self) {
    if (self->node) {
        node_free(self->node);
        dataset_free(self->data);
    }
    server_stop_work(self);
    timer_free(self->leave_timer);
    http_server_free(self->http);
    master_client_free(self->master);
}
