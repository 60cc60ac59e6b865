#include "childnode/server/server.h"

#include "childnode/server/peers.h"
#include "childnode/server/routes.h"
#include "common/base/random.h"
#include "common/program/log.h"

#include <unistd.h>

/* How long a leaving node goes without a master: long enough for an election. */
#define LEAVING_PATIENCE 10000

node *server_enter(server *self) {
    loop_defer(self->loop, &self->work);
    node_set_time(self->node, agent_time(self->agent));
    return self->node;
}

static void work(void *context) {
    server *self = context;
    millis now = loop_now(self->loop);
    node_set_time(self->node, agent_time(self->agent));
    millis delay = node_work(self->node);
    if (node_has_news(self->node))
        agent_hurry(self->agent);
    if (delay <= 0) {
        loop_defer(self->loop, &self->work);
    } else if (!timer_running(self->work_timer) || now + delay < self->work_at) {
        self->work_at = now + delay;
        timer_start(self->work_timer, delay);
    }
}

static void on_work_timer(void *context) {
    server_enter(context);
}

static void start_node(server *self) {
    self->identity.token = random_identity();
    self->node = node_new(&self->identity, self->data, peers_io(self));
}

void server_describe(server *self, heartbeat *beat) {
    node_describe(server_enter(self), beat);
    beat->standby = self->config->standby;
    beat->leaving = self->leaving;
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
    agent_say_goodbye(self->agent, stop_loop);
}

static void quit_if_masterless(void *context) {
    server *self = context;
    if (agent_in_touch(self->agent, LEAVING_PATIENCE)) {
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
    agent_hurry(self->agent);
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
        .work = {.run = work, .context = self},
    };
    agent_owner owner = {describe, install, answered, current_ring, self};
    self->agent = agent_new(l, config->masters, config->access.secret, owner, why);
    if (!self->agent)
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

    self->data = dataset_new(config->memory, random_identity());
    self->work_timer = timer_new(l, on_work_timer, self);
    self->leave_timer = timer_new(l, quit_if_masterless, self);
    start_node(self);
    return true;
}

void server_close(server *self) {
    if (self->node) {
        node_free(self->node);
        dataset_free(self->data);
    }
    loop_cancel(&self->work);
    timer_free(self->work_timer);
    timer_free(self->leave_timer);
    http_server_free(self->http);
    agent_free(self->agent);
}
