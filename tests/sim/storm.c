#include "master/planner/admin_requests.h"
#include "tests/sim/faults.h"
#include "tests/sim/history.h"
#include "tests/sim/scenarios.h"

#include <inttypes.h>

#define STORM_LENGTH 6000

typedef enum {
    WEATHER_CALM,    /* changes of shape and master crashes: no request may fail */
    WEATHER_DROWSY,  /* also pauses, and crashes right after them: nobody else may be blamed */
    WEATHER_BRITTLE, /* broken links, and crashes and stalls one by one: no request may fail */
    WEATHER_ROUGH,   /* also faults, but never more than the copies cover: nothing may be lost */
    WEATHER_WILD,    /* anything: nothing may be lost unless the master says so */
} weather;

typedef struct {
    world *world;
    weather weather;
    millis troubled_until; /* by a long pause or a cut, or their aftermath */
    millis drowsy_until;   /* pauses that followed each other at once would be one longer pause */
    process *doomed;       /* it crashes at `doomed_at`, just after a pause */
    millis doomed_at;
    millis master_back_at;
} storm;

static bool is_flawless(weather weather) {
    return weather == WEATHER_CALM || weather == WEATHER_BRITTLE;
}

static void choose_storm_settings(world *w, weather weather) {
    static const write_ack modes[] = {WRITE_ACK_MAJORITY, WRITE_ACK_MAJORITY, WRITE_ACK_MAJORITY,
                                      WRITE_ACK_ALL, WRITE_ACK_PRIMARY};
    static const unsigned copies[] = {1, 2, 2, 2, 3, 3, 3, 4, 5};
    cluster_policy *policy = &w->policy;
    unsigned copy_count = copies[world_below(w, COUNT_OF(copies))];
    choose_settings(w, copy_count, modes[world_below(w, COUNT_OF(modes))]);
    policy->settings.max_items = world_below(w, 2) ? 0 : 20 + world_below(w, 30);
    policy->settings.migration_rate = world_below(w, 2) ? 0 : 20000;
    policy->max_rate = world_below(w, 4) ? 0 : 20 + world_below(w, 100);
    policy->nodes = policy->copies + world_below(w, 2);
    policy->max_nodes = policy->nodes + 1 + world_below(w, 4);
    policy->vnodes = 1 + world_below(w, 2);
    w->evicts = world_below(w, 6) == 0;
    if (w->evicts) {
        w->value_size = 2000;
        policy->node_memory = (16 + world_below(w, 24)) * KIB;
    }
    policy->lost_after = weather == WEATHER_WILD ? 3 * TIMEOUT : 0;
    policy->shrink_after = world_below(w, 2) ? 0 : 100 + world_below(w, 1000);
    w->read_patience = !is_flawless(weather) && w->seed % 2 == 0 ? 8 : 0;
    w->blames_justly = weather <= WEATHER_DROWSY;
    w->longest_delay = 2 + world_below(w, TIMEOUT / 10);
}

static process *any_process(world *w) {
    for (;;) {
        process *p = w->processes[world_below(w, (uint32_t)w->process_count)];
        if (!p->exited)
            return p;
    }
}

static const vnode *any_entry(world *w) {
    return &w->stored->vnodes[world_below(w, (uint32_t)w->stored->vnode_count)];
}

/* Half of the time, one that is in the middle of something. */
static process *any_node(world *w) {
    const vnode *entry = any_entry(w);
    for (size_t i = world_below(w, 2) ? SIZE_MAX : 0; i < w->stored->vnode_count; i++)
        if (w->stored->vnodes[i].taker || w->stored->vnodes[i].phase != VNODE_SERVING)
            entry = &w->stored->vnodes[i];
    return process_of_node(w, entry->copies[world_below(w, entry->copy_count)].node);
}

static void change_shape(const storm *s) {
    world *w = s->world;
    failure why;
    process *target = any_node(w);
    unsigned choice = world_below(w, 8);
    world_note(w, "change of shape %u", choice);
    /* To remove a node that is taken for dead is to give up its data. */
    if (choice < 3 || !target || (s->weather != WEATHER_WILD && w->now < s->troubled_until))
        planner_split(w->planner, any_entry(w)->span.last, &why);
    else if (choice < 5)
        planner_remove_node(w->planner, node_id(target->node), control_master_time(w), &why);
    else if (choice == 5)
        planner_add_node(w->planner, 0, &why);
    else if (choice == 6)
        process_start_node(w, w->policy.node_memory * (8 + world_below(w, 24)) / 16, false)
            ->standby = world_below(w, 2);
    else
        target->leaving = true;
    w->master_has_news = true;
}

/* Whether every entry has a copy that is not on this node, and will keep it. */
static bool has_spare_copies(const world *w, const process *holder) {
    for (size_t i = 0; i < w->stored->vnode_count; i++) {
        const vnode *entry = &w->stored->vnodes[i];
        unsigned others = 0;
        for (const vnode_copy *copy = entry->copies; copy < entry->copies + entry->copy_count;
             copy++)
            others += copy->node != node_id(holder->node) && copy->state == COPY_COMPLETE &&
                      (copy->node != entry->giver || entry->taker);
        if (others == 0)
            return false;
    }
    return true;
}

/* Whether every entry has at least two complete copies, all on running nodes, and will keep them.
 */
static bool copies_cover_a_crash(const storm *s) {
    const world *w = s->world;
    for (size_t i = 0; i < w->stored->vnode_count; i++) {
        const vnode *entry = &w->stored->vnodes[i];
        if (vnode_count_copies(entry, COPY_COMPLETE) - (entry->giver && !entry->taker) < 2)
            return false;
        for (unsigned j = 0; j < entry->copy_count; j++) {
            const member *holder = member_find(&w->stored->nodes, entry->copies[j].node);
            if (process_by_token(w, holder->identity.token)->exited)
                return false;
        }
    }
    return w->now >= s->troubled_until;
}

/* The pauses that must cost nothing, even if a node crashes as they end. */
static void cause_pause(storm *s) {
    enum {
        ANYONE_BRIEFLY,
        EVERYONE,
        THE_VICTIM,
        THE_VICTIM_AND_THE_MASTER,
    };
    world *w = s->world;
    process *victim = any_node(w);
    if (!victim || w->now < s->drowsy_until || !copies_cover_a_crash(s))
        return;
    unsigned who = world_below(w, 4);
    millis longest = TIMEOUT - 2 * w->longest_delay;
    millis duration =
        who == ANYONE_BRIEFLY ? longest - world_below(w, TIMEOUT / 4) : world_below(w, 5 * TIMEOUT);
    for (size_t i = 0; i < w->process_count; i++)
        if (who == EVERYONE || (who == ANYONE_BRIEFLY && world_below(w, 2)) ||
            (who == THE_VICTIM_AND_THE_MASTER && i == 0))
            process_pause(w->processes[i], duration);
    s->drowsy_until = w->now + duration + TIMEOUT;
    if (who >= THE_VICTIM) {
        process_pause(victim, duration);
        victim->at_fault = true;
        s->troubled_until = w->now + duration + 2 * TIMEOUT;
    }
    s->doomed = victim;
    s->doomed_at = w->now + duration + world_below(w, TIMEOUT);
}

static void crash_the_doomed(storm *s) {
    process *victim = s->doomed;
    s->doomed = NULL;
    if (victim->exited || !has_spare_copies(s->world, victim))
        return;
    victim->at_fault = true;
    process_crash(victim);
    s->troubled_until = MAX(s->troubled_until, s->world->now + 2 * TIMEOUT);
}

static void break_a_link(world *w) {
    process *victim = any_node(w);
    if (victim && world_below(w, 4) == 0)
        lose_replies(w, victim, 1 + world_below(w, TIMEOUT / 2));
    else if (victim)
        network_reset(w->processes[1 + world_below(w, BALANCERS)], victim);
}

/* The next may come as soon as the copies are there again. */
static void cause_failover(storm *s) {
    world *w = s->world;
    process *victim = any_node(w);
    if (!victim || !copies_cover_a_crash(s))
        return;
    if (world_below(w, 3)) {
        process_crash(victim);
        return;
    }
    millis duration = world_below(w, 4 * TIMEOUT);
    process_pause(victim, duration);
    s->troubled_until = w->now + duration + 2 * TIMEOUT;
}

static void cause_fault(storm *s) {
    world *w = s->world;
    process *victim = any_node(w);
    process *other = any_process(w);
    millis duration = world_below(w, (world_below(w, 10) ? 4 : 15) * TIMEOUT);
    unsigned choice = world_below(w, 10);
    if (!victim || (choice < 3 && s->weather != WEATHER_WILD && !copies_cover_a_crash(s)))
        return;
    if (choice < 3) {
        process_crash(victim);
        duration = 0;
    } else if (choice == 3) {
        process_pause(world_below(w, 4) ? victim : other, duration);
    } else if (choice == 4) {
        isolate(w, other, other, duration);
    } else if (choice == 5) {
        isolate(w, victim, w->processes[world_below(w, 3)], duration);
    } else if (choice >= 8) {
        world_note(w, "process %u is out of reach for %" PRId64 " ms", victim->index, duration);
        for (size_t i = 1; i < (choice == 8 ? 3 : w->process_count); i++)
            network_cut(w->processes[i], victim, duration);
    } else {
        world_note(w, "process %u cannot reach %u for %" PRId64 " ms", victim->index, other->index,
                   duration);
        network_cut(choice == 6 ? victim : other, choice == 6 ? other : victim, duration);
    }
    s->troubled_until = MAX(s->troubled_until, w->now + duration + 2 * TIMEOUT);
}

/* Most clocks stay right, or the cluster's would follow the wrong ones. */
static void step_a_clock(world *w) {
    process *p = any_process(w);
    bool all_have_voted = w->stored->balancers.count == BALANCERS;
    if (!all_have_voted || (p->index % 5 != 4 && p->kind != PROCESS_MASTER))
        return;
    p->wall_error = world_below(w, 2) ? 0 : (millis)world_below(w, 4 * HOUR) - 2 * HOUR;
    world_note(w, "the clock of process %u steps to %" PRId64 " ms off", p->index, p->wall_error);
}

static void blow(storm *s) {
    world *w = s->world;
    if (!w->planner && w->now >= s->master_back_at)
        control_start_master(w);
    if (process_runs(w->processes[0]) && world_below(w, 300) == 0)
        change_shape(s);
    if (process_runs(w->processes[0]) && s->weather != WEATHER_BRITTLE &&
        world_below(w, 2500) == 0) {
        world_note(w, "the master crashes");
        control_crash_master(w);
        s->master_back_at = w->now + world_below(w, 3 * TIMEOUT);
    }
    if (world_below(w, 1000) == 0)
        step_a_clock(w);
    if (s->doomed && w->now >= s->doomed_at)
        crash_the_doomed(s);
    if (s->weather == WEATHER_DROWSY && world_below(w, 300) == 0)
        cause_pause(s);
    if (s->weather >= WEATHER_BRITTLE && world_below(w, 400) == 0)
        break_a_link(w);
    if (s->weather == WEATHER_BRITTLE && world_below(w, 400) == 0)
        cause_failover(s);
    if (s->weather > WEATHER_BRITTLE && world_below(w, s->weather == WEATHER_WILD ? 400 : 700) == 0)
        cause_fault(s);
    process *victim = w->sabotage == SABOTAGE_LOSE_ITEMS ? any_node(w) : NULL;
    if (victim && world_below(w, 2000) == 0)
        dataset_drop(victim->data, WHOLE_RING);
}

static void clear_up(const storm *s) {
    world *w = s->world;
    if (!w->planner)
        control_start_master(w);
    history_set_mode(w->history, CLIENTS_REST);
    while (w->now < MAX(s->troubled_until, s->drowsy_until))
        world_step(w);
}

void run_storm(world *w) {
    storm s = {.world = w, .weather = w->seed / 2 % (WEATHER_WILD + 1)};
    choose_storm_settings(w, s.weather);
    w->history = history_new(w, 100, w->value_size);
    world_open(w);
    if (world_settle_briefly(w, 10000)) {
        history_set_mode(w->history, CLIENTS_MIX);
        for (millis end = w->now + STORM_LENGTH; w->now < end && !w->failed; world_step(w))
            blow(&s);
        clear_up(&s);
        judge_healed(w, s.weather == WEATHER_WILD);
    }
    if (is_flawless(s.weather))
        judge_flawless(w);
    if (s.weather == WEATHER_CALM && w->totals.events[EVENT_NODE_FAILED] > 0)
        world_fail(w, "a node was taken for failed, with no fault");
    world_close(w);
}
