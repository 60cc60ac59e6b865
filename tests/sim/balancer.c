/* A balancer: the real router and sessions, on the simulated network and clocks. */
#include "balancer/routing/link.h"
#include "balancer/routing/router.h"
#include "common/base/alloc.h"
#include "tests/sim/client.h"
#include "tests/sim/filler.h"

typedef struct balancer {
    process *process;
    router *router;
    task_queue tasks;
    budget budget;
    millis tick_at;
    bool has_news;
    client *clients;
    fillers *fillers;
} balancer;

#define EACH_CLIENT(each, b)                                                                       \
    for (client *each = (b)->clients; each < (b)->clients + (b)->process->world->clients; each++)

static void on_frame(void *link, socket_end *end, frame received) {
    (void)end;
    router_receive(link, &received);
}

static void on_closed(void *link, socket_end *end) {
    (void)end;
    link_closed(link);
}

static void *dial(void *context, node_link *link, const member *node) {
    static const socket_handlers handlers = {on_frame, on_closed};
    const balancer *b = context;
    return network_dial(b->process, node->identity.token, &handlers, link, 0);
}

static millis now(void *context) {
    const balancer *b = context;
    return process_awake(b->process);
}

static int64_t micros(void *context) {
    const balancer *b = context;
    return process_steady(b->process) * 1000;
}

static void tick_after(void *context, millis delay) {
    balancer *b = context;
    b->tick_at = now(b) + delay;
}

static void changed(void *context) {
    balancer *b = context;
    b->has_news = true;
}

balancer *balancer_new(process *p) {
    world *w = p->world;
    balancer *b = xcalloc(1, sizeof *b);
    b->process = p;
    task_queue_open(&b->tasks);
    budget_resize(&b->budget, 256 * w->queue_unit);
    router_io io = network_router_io();
    io.dial = dial;
    io.now = now;
    io.micros = micros;
    io.tick_after = tick_after;
    io.changed = changed;
    io.tasks = &b->tasks;
    io.context = b;
    io.queue_unit = w->queue_unit;
    io.leases_all = true;
    b->router = router_new(io);
    b->clients = xcalloc(w->clients, sizeof(client));
    unsigned number = p->index % BALANCERS * w->clients;
    EACH_CLIENT (c, b)
        client_open(c, w, b->router, &b->budget, number++);
    b->fillers = fillers_new(w, b->router, &b->budget);
    return b;
}

void balancer_free(balancer *b) {
    EACH_CLIENT (c, b)
        client_close(c);
    fillers_free(b->fillers);
    router_free(b->router);
    free(b->clients);
    free(b);
}

void balancer_install(balancer *b, ring *ring) {
    if (ring_supersedes(ring, b->router->ring))
        router_install(b->router, ring);
}

void balancer_step(balancer *b) {
    if (now(b) >= b->tick_at)
        router_tick(b->router);
    EACH_CLIENT (c, b)
        client_step(c);
    fillers_step(b->fillers);
    task_queue_run(&b->tasks);
}

bool balancer_is_idle(const balancer *b) {
    EACH_CLIENT (c, b)
        if (!client_is_idle(c))
            return false;
    return fillers_are_idle(b->fillers);
}

bool balancer_has_news(const balancer *b) {
    return b->has_news;
}

void balancer_add_totals(const balancer *b, world_totals *totals) {
    totals->retries += b->router->retries;
    totals->leased_reads += b->router->leases.reads;
    totals->revocations += b->router->leases.revocations;
}

void balancer_describe(balancer *b, heartbeat *beat) {
    *beat = (heartbeat){.is_balancer = true, .identity = b->process->identity};
    router_describe(b->router, beat);
    b->has_news = false;
}
