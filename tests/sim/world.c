#include "tests/sim/history.h"

#include "common/base/alloc.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define WALL_OFFSET INT64_C(1800000000000)

static void say(const world *w, const char *format, va_list arguments) {
    printf("seed %" PRIu64 " at %" PRId64 " ms: ", w->seed, w->now);
    vprintf(format, arguments);
    putchar('\n');
}

void world_fail(world *w, const char *format, ...) {
    if (w->failed)
        return;
    w->failed = true;
    va_list arguments;
    va_start(arguments, format);
    say(w, format, arguments);
    va_end(arguments);
}

void world_note(const world *w, const char *format, ...) {
    if (!w->verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    say(w, format, arguments);
    va_end(arguments);
}

static process *process_start(world *w, process_kind kind) {
    process *p = xmalloc(sizeof *p);
    unsigned index = (unsigned)w->process_count++;
    *p = (process){w, kind, index,
                   .identity = {.token = index, .pid = index, .protocol = PROTOCOL_LATEST}};
    if (index % 5 == 4)
        p->wall_error = (millis)world_below(w, 4 * HOUR) - 2 * HOUR;
    p->clock_offset = world_below(w, 1000000);
    p->clock_rate = 1020 + world_below(w, 9);
    snprintf(p->identity.url, sizeof p->identity.url, "http://host%u:%u", index % 3, 1024 + index);
    w->processes = xrealloc(w->processes, w->process_count * sizeof(process *));
    w->processes[index] = p;
    return p;
}

process *process_by_token(const world *w, uint64_t token) {
    return w->processes[token];
}

process *process_start_node(world *w, uint64_t memory, bool spawned) {
    process *p = process_start(w, PROCESS_NODE);
    p->identity.memory_limit = memory;
    p->identity.ticket = spawned ? p->index : 0;
    p->data = dataset_new(memory, random_next(&w->random));
    p->node = node_new(&p->identity, p->data, network_node_io(p));
    world_note(w, "process %u starts as a node", p->index);
    return p;
}

process *process_start_balancer(world *w) {
    process *p = process_start(w, PROCESS_BALANCER);
    p->balancer = balancer_new(p);
    return p;
}

static void process_end(process *p) {
    if (p->node) {
        p->world->totals.evictions += dataset_count(p->data).evictions;
        p->world->totals.expiries += dataset_count(p->data).expiries;
        p->world->totals.repeats += node_count(p->node).repeats;
        node_free(p->node);
        dataset_free(p->data);
    }
    if (p->balancer) {
        balancer_add_totals(p->balancer, &p->world->totals);
        balancer_free(p->balancer);
    }
    network_close_all(p);
    p->node = NULL;
    p->data = NULL;
    p->balancer = NULL;
    p->exited = true;
}

void process_crash(process *p) {
    world *w = p->world;
    world_note(w, "process %u exits", p->index);
    process_end(p);
    if (process_runs(w->processes[0])) {
        planner_process_exited(w->planner, p->identity.ticket, process_time(w->processes[0]).awake);
        w->master_has_news = true;
    }
}

void process_pause(process *p, millis duration) {
    world_note(p->world, "process %u is paused for %" PRId64 " ms", p->index, duration);
    p->paused_until = MAX(p->paused_until, p->world->now + duration);
}

millis world_wall(const world *w) {
    return w->now + WALL_OFFSET;
}

millis process_wall(const process *p) {
    return world_wall(p->world) + p->wall_error;
}

millis process_steady(const process *p) {
    return p->world->now * p->clock_rate / 1024 + p->clock_offset;
}

millis process_awake(process *p) {
    return awake_clock_read(&p->awake, process_steady(p));
}

moment process_time(process *p) {
    millis steady = process_steady(p);
    return (moment){process_awake(p), steady,
                    cluster_clock_read(&p->cluster_clock, steady, process_wall(p))};
}

static void keep_pulse(process *p) {
    const world *w = p->world;
    if (!process_runs(p) || w->now < p->pulse_at)
        return;
    millis interval = w->policy.settings.failure_timeout / 4;
    awake_clock_pulse(&p->awake, process_steady(p), interval);
    p->pulse_at = w->now + interval;
}

node *process_enter(process *p) {
    node_set_time(p->node, process_time(p));
    p->work_at = 0;
    return p->node;
}

void world_open(world *w) {
    w->now = 1000;
    TAILQ_INIT(&w->mail);
    process_start(w, PROCESS_MASTER);
    for (unsigned i = 0; i < BALANCERS; i++)
        process_start_balancer(w);
    control_start_master(w);
}

void world_close(world *w) {
    control_close(w);
    for (size_t i = 0; i < w->process_count; i++)
        process_end(w->processes[i]);
    network_step(w);
    for (size_t i = 0; i < w->process_count; i++)
        free(w->processes[i]);
    free(w->processes);
    free(w->cuts);
    w->totals.accesses = history_count(w->history).done;
    w->totals.excused = history_count(w->history).excused;
    history_free(w->history);
}

void world_step(world *w) {
    w->now += w->step;
    for (size_t i = 0; i < w->process_count; i++)
        keep_pulse(w->processes[i]);
    network_step(w);
    control_step(w);
    for (size_t i = 1; i < w->process_count; i++) {
        process *p = w->processes[i];
        if (!process_runs(p))
            continue;
        if (p->balancer) {
            balancer_step(p->balancer);
        } else if (w->now >= p->work_at) {
            millis delay = node_work(process_enter(p));
            p->work_at = w->now + delay;
        }
    }
}

void world_run_for(world *w, millis duration) {
    for (millis end = w->now + duration; w->now < end && !w->failed;)
        world_step(w);
}

static bool is_settled(const world *w) {
    for (size_t i = 1; i < w->process_count; i++) {
        const process *p = w->processes[i];
        if (p->balancer && !balancer_is_idle(p->balancer))
            return false;
        if (p->node && !node_id(p->node))
            return false;
    }
    return w->planner && history_mode(w->history) == CLIENTS_REST && planner_settled(w->planner);
}

static bool settle_for(world *w, millis patience, millis lasting) {
    millis deadline = w->now + patience;
    millis since = w->now;
    while (w->now - since <= lasting) {
        if (w->now > deadline)
            world_fail(w, "the cluster does not settle");
        if (w->failed)
            return false;
        world_step(w);
        since = is_settled(w) ? since : w->now;
    }
    return true;
}

/* It must stay so for longer than it takes to notice a death. */
bool world_settle(world *w, millis patience) {
    return settle_for(w, patience, silence_limit(&w->policy.settings) * 5 / 4);
}

bool world_settle_briefly(world *w, millis patience) {
    return settle_for(w, patience, w->step);
}
