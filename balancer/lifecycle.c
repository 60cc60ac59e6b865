#include "balancer/lifecycle.h"

#include "balancer/http/routes.h"
#include "balancer/resp/server.h"
#include "common/base/random.h"
#include "common/log/log.h"

#include <stdio.h>
#include <unistd.h>

/* How much longer than the request timeout a slow client may delay the exit. */
#define STOP_GRACE 2000
#define DEFAULT_CLIENT_MEMORY (256 * MIB)

static void on_goodbye_said(void *context) {
    balancer *b = context;
    loop_stop(b->loop);
}

static void leave(void *context) {
    balancer *b = context;
    b->servers_draining = 0;
    timer_stop(b->last_call);
    master_client_say_goodbye(b->master, on_goodbye_said);
}

static void on_server_drained(void *context) {
    balancer *b = context;
    if (b->servers_draining > 0 && --b->servers_draining == 0)
        leave(b);
}

void balancer_stop(balancer *b) {
    if (b->stopping)
        return;
    log_info("stopping, once the requests in hand are answered");
    b->stopping = true;
    b->servers_draining = b->resp ? 2 : 1;
    timer_start(b->last_call, b->router->settings.request_timeout + STOP_GRACE);
    http_server_drain(b->http->server, on_server_drained, b);
    if (b->resp)
        resp_server_drain(b->resp, on_server_drained, b);
}

static void size_budget(balancer *b) {
    size_t otherwise = MAX(DEFAULT_CLIENT_MEMORY, 2 * b->router->settings.max_value);
    budget_resize(&b->budget, b->config.client_memory ? b->config.client_memory : otherwise);
}

static void on_routing_news(void *context) {
    balancer *b = context;
    size_budget(b);
    http_server_set_max_value(b->http->server, b->router->settings.max_value);
    /* The master calls a change settled only when every balancer has reported it. */
    master_client_hurry(b->master);
}

static void describe(void *context, heartbeat *beat) {
    balancer *b = context;
    *beat = (heartbeat){.is_balancer = true, .identity = b->identity, .leaving = b->stopping};
    router_describe(b->router, beat);
}

static void install(void *context, ring *next) {
    balancer *b = context;
    router_install(b->router, next);
}

static void on_answer(void *context, const heartbeat_answer *answer, millis asked) {
    (void)asked;
    if (answer->retire)
        balancer_stop(context);
}

static ring *current_ring(void *context) {
    balancer *b = context;
    return b->router->ring;
}

static bool blame(failure *why, const char *flag) {
    failure cause = *why;
    return fail(why, "%s (see %s)", cause.text, flag);
}

/* A port in --advertise is the HTTP API's; the Redis port takes only the host from it. */
static bool name_addresses(balancer *b, failure *why) {
    const char *advertise = b->config.access.advertise, *masters = b->config.masters;
    address where;
    if (!address_advertised(http_server_address(b->http->server), advertise, masters, &where, why))
        return blame(why, "--advertise");
    snprintf(b->identity.url, sizeof b->identity.url, "%s", address_url(&where).text);
    if (!b->resp)
        return true;
    if (!address_advertised(&b->resp->bound, advertise, masters, &where, why))
        return blame(why, "--advertise");
    where.port = b->resp->bound.port;
    snprintf(b->identity.redis, sizeof b->identity.redis, "%s", address_format(&where).text);
    return true;
}

bool balancer_open(balancer *b, loop *l, const balancer_config *config, failure *why) {
    *b = (balancer){
        .loop = l,
        .config = *config,
        .identity = {.token = random_identity(),
                     .ticket = config->ticket,
                     .pid = (uint32_t)getpid(),
                     .protocol = PROTOCOL_LATEST},
        .started = loop_now(l),
        .clients = {.limit = config->max_clients},
        .last_call = timer_new(l, leave, b),
    };
    b->connections = (node_connections){l, config->access.secret, b->identity.token,
                                        on_routing_news, .context = b};
    b->router = node_connections_open(&b->connections);
    size_budget(b);
    b->master = master_client_new(
        l, config->masters, config->access.secret,
        (master_client_owner){describe, install, on_answer, current_ring, b}, why);
    if (!b->master)
        return false;
    b->http = http_api_new(b, why);
    if (!b->http)
        return blame(why, "--listen");
    if (config->redis_listen.host[0]) {
        b->resp = resp_server_new(b, why);
        if (!b->resp)
            return blame(why, "--redis-listen");
    }
    if (!name_addresses(b, why))
        return false;
    log_info("listening at %s%s%s", b->identity.url,
             !b->resp      ? ""
             : loop_tls(l) ? " and rediss://"
                           : " and redis://",
             b->identity.redis);
    return true;
}

void balancer_close(balancer *b) {
    resp_server_free(b->resp);
    http_api_free(b->http);
    master_client_free(b->master);
    node_connections_close(&b->connections);
    timer_free(b->last_call);
}
