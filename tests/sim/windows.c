/* Directed scenarios. A join, a handover, a merge and a promotion each pass through steps that last
 * a millisecond or two, and random faults seldom hit them. Here each kind of fault hits each
 * process that takes part, at each of those milliseconds. */
#include "master/planner/admin_requests.h"
#include "tests/sim/faults.h"
#include "tests/sim/history.h"
#include "tests/sim/scenarios.h"

#include <inttypes.h>

#define KEYS 28
#define OUTAGE (2 * TIMEOUT)

typedef struct {
    const char *name;
    void (*cause)(world *w);
    bool (*is_open)(const vnode *entry);
    unsigned steps;     /* about the most that it stays open for */
    bool may_lose_data; /* if a node crashes, since its cause costs a copy already */
    /* As it opens, the primary and a balancer that only reads are cut off from all news of it. The
     * failure timeout is doubled, or the wait for read leases would cover most of their lease. */
    bool leaves_stale_pair;
} window;

static void ask_for_split(world *w) {
    failure why;
    for (size_t i = 0; i < w->stored->vnode_count; i++)
        if (planner_split(w->planner, w->stored->vnodes[i].span.last, &why) == ADMIN_ACCEPTED)
            return;
    world_fail(w, "nothing can be split: %s", why.text);
}

static void lose_follower(world *w) {
    process_crash(process_of_node(w, w->stored->vnodes[0].copies[1].node));
}

/* Its followers go on vouching for it, and one balancer goes on asking it. */
static void hide_primary_from_master(world *w) {
    process *hidden[] = {process_of_node(w, vnode_primary(&w->stored->vnodes[0])), w->processes[1]};
    for (size_t i = 0; i < COUNT_OF(hidden); i++) {
        network_cut(hidden[i], w->processes[0], 2 * OUTAGE);
        network_cut(w->processes[0], hidden[i], 2 * OUTAGE);
    }
}

static bool is_joining(const vnode *entry) {
    return vnode_count_copies(entry, COPY_JOINING) > 0;
}

static bool is_handing_over(const vnode *entry) {
    return entry->phase == VNODE_HANDOVER;
}

static bool is_merging(const vnode *entry) {
    return entry->phase == VNODE_MERGING;
}

static bool is_fenced(const vnode *entry) {
    return entry->phase == VNODE_FENCED;
}

/* A cluster that has just split shrinks again. Each window's steps run on into the next change. */
static const window windows[] = {
    {"a join for a move", ask_for_split, is_joining, .steps = 14},
    {"a join for a repair", lose_follower, is_joining, .steps = 18, .may_lose_data = true},
    {"a handover", ask_for_split, is_handing_over, .steps = 18},
    {"a merge", ask_for_split, is_merging, .steps = 12},
    {"a promotion", hide_primary_from_master, is_fenced, .steps = 8, .may_lose_data = true},
    {"a promotion beside a stale primary", hide_primary_from_master, is_fenced, .steps = 2,
     .may_lose_data = true, .leaves_stale_pair = true},
};

static void crash(world *w, process *victim) {
    if (victim->kind == PROCESS_MASTER) {
        control_crash_master(w);
        world_run_for(w, TIMEOUT / 2);
        control_start_master(w);
    } else if (!victim->exited) {
        process_crash(victim);
    }
}

static void stall(world *w, process *victim) {
    (void)w;
    process_pause(victim, OUTAGE);
}

static void cut_off_with_a_balancer(world *w, process *victim) {
    isolate(w, victim, w->processes[1], OUTAGE);
}

/* It goes on taking requests for a moment, while nothing of that reaches another node. Half of the
 * time its links break too, so that it is asked again for what only it has. */
static void lag_and_crash(world *w, process *victim) {
    for (size_t i = 1 + BALANCERS; i < w->process_count; i++)
        network_cut(victim, w->processes[i], OUTAGE);
    world_run_for(w, 15);
    if (world_below(w, 2)) {
        for (size_t i = 1; i <= BALANCERS; i++)
            network_reset(w->processes[i], victim);
        world_run_for(w, TIMEOUT / 4);
    }
    crash(w, victim);
}

/* The others go on without it for a moment. */
static void fall_behind(world *w, process *victim) {
    for (size_t i = 0; i < w->process_count; i++)
        network_cut(w->processes[i], victim, 15);
}

/* The change goes on meanwhile, so the writes in doubt are repeated in another place. */
static void lose_its_replies(world *w, process *victim) {
    lose_replies(w, victim, 1 + world_below(w, TIMEOUT / 2));
}

static void lose_replies_and_crash(world *w, process *victim) {
    for (size_t i = 1; i <= BALANCERS; i++)
        network_cut(victim, w->processes[i], TIMEOUT / 2);
    world_run_for(w, world_below(w, TIMEOUT / 2));
    crash(w, victim);
}

/* It goes on answering from its leases, and hears of no new ring. The master is spared, so that the
 * change goes on. */
static void crash_unseen(world *w, process *victim) {
    isolate(w, w->processes[1], w->processes[1], OUTAGE);
    if (victim->kind != PROCESS_MASTER)
        crash(w, victim);
}

static const struct {
    const char *name;
    void (*strike)(world *w, process *victim);
} faults[] = {
    {"crashes", crash},
    {"stalls", stall},
    {"is cut off with a balancer", cut_off_with_a_balancer},
    {"lags and crashes", lag_and_crash},
    {"falls behind", fall_behind},
    {"loses its replies", lose_its_replies},
    {"loses its replies and crashes", lose_replies_and_crash},
    {"crashes while a balancer is cut off", crash_unseen},
};

static const char *const roles[] = {"the primary", "the second copy", "the last copy",
                                    "the master"};

static process *cast(const world *w, const vnode *entry, size_t role) {
    unsigned copies[] = {0, MIN(1, entry->copy_count - 1), entry->copy_count - 1};
    return role < COUNT_OF(copies) ? process_of_node(w, entry->copies[copies[role]].node)
                                   : w->processes[0];
}

static const vnode *await_window(world *w, const window *wanted) {
    for (millis end = w->now + 20 * TIMEOUT; w->now < end && !w->failed; world_step(w))
        for (size_t i = 0; i < w->stored->vnode_count; i++)
            if (wanted->is_open(&w->stored->vnodes[i]))
                return &w->stored->vnodes[i];
    world_fail(w, "%s never came", wanted->name);
    return NULL;
}

uint64_t windows_count_cases(void) {
    uint64_t steps = 0;
    for (size_t i = 0; i < COUNT_OF(windows); i++)
        steps += windows[i].steps;
    return steps * COUNT_OF(faults) * COUNT_OF(roles);
}

void run_window(world *w) {
    uint64_t rest = w->seed % windows_count_cases();
    size_t fault = rest % COUNT_OF(faults), role = rest / COUNT_OF(faults) % COUNT_OF(roles);
    uint64_t step = rest / COUNT_OF(faults) / COUNT_OF(roles);
    const window *chosen = windows;
    for (; step >= chosen->steps; chosen++)
        step -= chosen->steps;

    choose_settings(w, chosen->cause == lose_follower ? 2 : 2 + world_below(w, 2),
                    WRITE_ACK_MAJORITY);
    w->policy.shrink_after = chosen->is_open == is_merging ? TIMEOUT / 4 : 0;
    w->policy.settings.failure_timeout *= chosen->leaves_stale_pair ? 2 : 1;
    w->is_lopsided = chosen->leaves_stale_pair || world_below(w, 2);
    w->read_patience = 8;
    w->history = history_new(w, KEYS, w->value_size);
    world_open(w);
    world_settle_briefly(w, 10000);
    history_set_mode(w->history, CLIENTS_FILL);
    world_settle_briefly(w, 10000);
    history_set_mode(w->history, CLIENTS_MIX);
    world_run_for(w, TIMEOUT / 3);

    chosen->cause(w);
    const vnode *entry = await_window(w, chosen);
    process *victim = entry ? cast(w, entry, role) : NULL;
    if (entry && chosen->leaves_stale_pair)
        cut_off_with_a_balancer(w, cast(w, entry, 0));
    world_run_for(w, (millis)step);
    world_note(w, "at step %" PRIu64 " of %s, %s %s", step, chosen->name, roles[role],
               faults[fault].name);
    if (victim)
        faults[fault].strike(w, victim);
    world_run_for(w, OUTAGE + TIMEOUT / 4);
    bool may_lose_data = chosen->may_lose_data && victim && victim->exited;
    judge_healed(w, may_lose_data);
    if (!chosen->may_lose_data)
        judge_flawless(w);
    world_close(w);
}
