#include "master/provision/balancer_pool.h"

#include "common/base/alloc.h"
#include "common/base/units.h"
#include "master/base/machine.h"
#include "master/planner/admin_requests.h"

/* A silent balancer holds its ports, so replacing it means killing it, and its clients' connections
 * with it. That waits this long after the ring has called it dead. */
#define SILENCE_BEFORE_KILLING 10000

static bool port_is_free(const balancer_pool *pool, uint16_t port, const char *flag, failure *why) {
    address where = pool->spawner->config->listen_number;
    where.port = port;
    failure cause;
    return port == 0 || machine_port_is_free(pool->spawner->loop, &where, &cause) ||
           fail(why, "%s (try %s)", cause.text, flag);
}

static bool ports_are_free(const balancer_pool *pool, const balancer_record *ports, failure *why) {
    return port_is_free(pool, ports->port, "--balancer-port", why) &&
           port_is_free(pool, ports->redis_port, "--redis-port", why);
}

static balancer_record nth_ports(const config *c, int n) {
    return (balancer_record){
        .port = c->balancer_port > 0 ? (uint16_t)(c->balancer_port + n) : 0,
        .redis_port = c->redis_port > 0 ? (uint16_t)(c->redis_port + n) : 0,
    };
}

static void add_slot(balancer_pool *pool, balancer_record ports) {
    pool->slots[pool->count++] =
        (balancer_slot){.record = ports, .last_heard = loop_now(pool->spawner->loop)};
    pool->changed = true;
}

static balancer_slot *find_slot(const balancer_pool *pool, uint64_t ticket) {
    for (size_t i = 0; ticket && i < pool->count; i++)
        if (pool->slots[i].record.ticket == ticket)
            return (balancer_slot *)&pool->slots[i];
    return NULL;
}

static bool is_leaving(const balancer_pool *pool, const child *c) {
    return c->record.kind == CHILD_BALANCER && !c->elsewhere && !find_slot(pool, c->record.ticket);
}

bool balancer_pool_start(balancer_pool *pool, const spawner *spawner, failure *why) {
    pool->spawner = spawner;
    pool->starting = true;
    const config *c = spawner->config;
    for (int n = 0; n < (int)c->balancers; n++) {
        balancer_record ports = nth_ports(c, n);
        if (!ports_are_free(pool, &ports, why))
            return false;
        add_slot(pool, ports);
    }
    return true;
}

void balancer_pool_resume(balancer_pool *pool, const spawner *spawner, const record *stored) {
    pool->spawner = spawner;
    for (size_t i = 0; i < MIN(stored->balancer_count, MAX_BALANCERS); i++) {
        balancer_record ports = stored->balancers[i];
        if (!children_find(spawner->children, ports.ticket))
            ports.ticket = 0;
        add_slot(pool, ports);
    }
    for (child *c = children_first(spawner->children); c; c = c->next)
        if (is_leaving(pool, c))
            child_end(c);
}

static bool is_reserved(const balancer_pool *pool, uint16_t port) {
    for (size_t i = 0; port && i < pool->count; i++)
        if (pool->slots[i].record.port == port || pool->slots[i].record.redis_port == port)
            return true;
    return false;
}

bool balancer_pool_add(balancer_pool *pool, failure *why) {
    const config *c = pool->spawner->config;
    if (pool->count == MAX_BALANCERS)
        return fail(why, "a master spawns at most %d balancers; start more by hand", MAX_BALANCERS);
    char path[PATH_MAX];
    if (!config_allows_balancers(c, why) || !machine_find_program("balancer", path, why))
        return false;
    int choices = UINT16_MAX + 1 - MAX(c->balancer_port, c->redis_port);
    for (int n = 0; n < MIN(choices, 2 * MAX_BALANCERS); n++) {
        balancer_record ports = nth_ports(c, n);
        if (!is_reserved(pool, ports.port) && !is_reserved(pool, ports.redis_port) &&
            ports_are_free(pool, &ports, why)) {
            add_slot(pool, ports);
            return true;
        }
    }
    return fail(why, "no ports are free after --balancer-port and --redis-port");
}

void balancer_pool_remove(balancer_pool *pool, uint64_t ticket) {
    balancer_slot *slot = find_slot(pool, ticket);
    if (!slot)
        return;
    pool->count--;
    memmove(slot, slot + 1, (size_t)(&pool->slots[pool->count] - slot) * sizeof *slot);
    pool->changed = true;
}

static void vacate(balancer_pool *pool, balancer_slot *slot) {
    slot->record.ticket = 0;
    slot->serving = false;
    pool->changed = true;
}

static void report_failure(const balancer_pool *pool, balancer_slot *slot, const failure *why) {
    backoff_fail(&slot->backoff, loop_now(pool->spawner->loop));
    pool->spawner->failed(pool->spawner->context, CHILD_BALANCER, why);
}

static void fill(balancer_pool *pool, balancer_slot *slot) {
    const spawner *s = pool->spawner;
    failure why;
    /* A port that the kernel chose may have been handed to someone else since. */
    if (s->config->balancer_port == 0 && !port_is_free(pool, slot->record.port, "", &why))
        slot->record.port = 0;
    if (s->config->redis_port <= 0 && !port_is_free(pool, slot->record.redis_port, "", &why))
        slot->record.redis_port = 0;

    launch what;
    if (launch_balancer(&what, s->config, buffer_slice(s->other_masters), &slot->record, &why) &&
        ports_are_free(pool, &slot->record, &why) && children_spawn(s->children, &what, &why))
        slot->record.ticket = what.ticket;
    else
        report_failure(pool, slot, &why);
    launch_free(&what);
}

static void learn_port(balancer_pool *pool, uint16_t *port, const char *url) {
    address where;
    failure unused;
    if (*port == 0 && *url && address_parse_url(slice_of(url), &where, &unused)) {
        *port = where.port;
        pool->changed = true;
    }
}

static void give_up(balancer_pool *pool, balancer_slot *slot, child *process) {
    if (process->joined) {
        log_warn("replacing the balancer with pid %u, which has gone silent",
                 process->record.process.pid);
    } else {
        failure why;
        fail(&why, "ringcache-balancer did not join within %s (--spawn-timeout)",
             format_duration(pool->spawner->config->spawn_timeout).text);
        report_failure(pool, slot, &why);
    }
    if (process->elsewhere)
        vacate(pool, slot);
    child_end(process);
}

static void watch(balancer_pool *pool, balancer_slot *slot, planner *planner, const ring *ring) {
    millis now = loop_now(pool->spawner->loop);
    child *process = children_find(pool->spawner->children, slot->record.ticket);
    if (!process) {
        vacate(pool, slot);
        return;
    }
    const member *listed = member_with_ticket(&ring->balancers, slot->record.ticket);
    slot->serving = listed && !listed->dead;
    if (slot->serving) {
        slot->last_heard = now;
        learn_port(pool, &slot->record.port, listed->identity.url);
        learn_port(pool, &slot->record.redis_port, listed->identity.redis);
        return;
    }
    millis patience = process->joined ? slot->last_heard + SILENCE_BEFORE_KILLING
                                      : process->born + pool->spawner->config->spawn_timeout;
    if (process->ending || (now < patience && !process->elsewhere))
        return;
    failure unused;
    if (listed && process->elsewhere)
        planner_remove_balancer(planner, listed->id, &unused);
    give_up(pool, slot, process);
}

void balancer_pool_tend(balancer_pool *pool, planner *planner, const ring *ring) {
    for (balancer_slot *slot = pool->slots; slot < pool->slots + pool->count; slot++) {
        if (slot->record.ticket)
            watch(pool, slot, planner, ring);
        if (!slot->record.ticket && backoff_allows(&slot->backoff, loop_now(pool->spawner->loop)))
            fill(pool, slot);
        if (pool->starting && !slot->serving)
            return;
    }
    pool->starting = false;
}

void balancer_pool_exited(balancer_pool *pool, const child *c, int wait_status) {
    balancer_slot *slot = find_slot(pool, c->record.ticket);
    if (!slot)
        return;
    vacate(pool, slot);
    if (c->joined) {
        backoff_note_exit(&slot->backoff, c, loop_now(pool->spawner->loop));
    } else if (!c->ending) {
        failure why;
        fail(&why, "ringcache-balancer %s before it joined the cluster",
             process_describe_exit(wait_status).text);
        report_failure(pool, slot, &why);
    }
}

bool balancer_pool_settled(const balancer_pool *pool) {
    for (size_t i = 0; i < pool->count; i++)
        if (!pool->slots[i].serving)
            return false;
    for (const child *c = children_first(pool->spawner->children); c; c = c->next)
        if (is_leaving(pool, c))
            return false;
    return true;
}

void balancer_pool_describe(balancer_pool *pool, record *state) {
    state->balancers = xcalloc(pool->count, sizeof *state->balancers);
    for (size_t i = 0; i < pool->count; i++)
        state->balancers[state->balancer_count++] = pool->slots[i].record;
    pool->changed = false;
}
