/* The control plane: heartbeats and pushes as letters that may be late or lost, and the loop that
 * the real master runs round its planner. */
#include "tests/sim/filler.h"
#include "tests/sim/history.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"

#include <inttypes.h>
#include <time.h>

typedef struct letter {
    TAILQ_ENTRY(letter) siblings;
    enum {
        HEARTBEAT,
        ANSWER,
        PUSH,
        PUSH_TAKEN,
    } kind;
    process *from, *to;
    millis arrives_at;
    millis asked, deadline; /* of the heartbeat; the first is by its sender's clock */
    heartbeat beat;
    heartbeat_answer answer;
    ring *ring;
} letter;

static void post(letter draft) {
    world *w = draft.from->world;
    letter *posted = xmemdup(&draft, sizeof draft);
    posted->arrives_at = w->now + network_delay(w);
    TAILQ_INSERT_TAIL(&w->mail, posted, siblings);
}

millis control_master_time(world *w) {
    process *master = w->processes[0];
    moment now = process_time(master);
    if (w->planner)
        planner_set_clocks(w->planner, now.steady, process_wall(master));
    return now.awake;
}

static void discard(world *w, letter *gone) {
    TAILQ_REMOVE(&w->mail, gone, siblings);
    heartbeat_free(&gone->beat);
    ring_release(gone->ring);
    free(gone);
}

static ring *ring_to_send(world *w) {
    w->totals.pushes++;
    if (w->measures_costs)
        w->totals.push_bytes += ring_text(planner_ring(w->planner)).size;
    return ring_retain(planner_ring(w->planner));
}

static void send_heartbeat(world *w, process *p, bool gone) {
    millis interval = w->policy.settings.failure_timeout / 4;
    p->beat_at = w->now + interval;
    p->beat_deadline = w->now + 2 * interval;
    letter beat = {.kind = HEARTBEAT, .from = p, .to = w->processes[0]};
    beat.asked = process_steady(p);
    beat.deadline = p->beat_deadline;
    if (p->node)
        node_describe(process_enter(p), &beat.beat);
    else
        balancer_describe(p->balancer, &beat.beat);
    beat.beat.leaving = p->leaving;
    beat.beat.standby = p->standby;
    beat.beat.gone = gone;
    beat.beat.wall = process_wall(p);
    beat.beat.cluster_time = p->cluster_clock.is_set ? process_time(p).cluster : 0;
    w->totals.heartbeats++;
    if (w->measures_costs) {
        buffer text = {0};
        cJSON *json = heartbeat_to_json(&beat.beat);
        json_print(json, &text);
        w->totals.heartbeat_bytes += buffer_size(&text);
        cJSON_Delete(json);
        buffer_free(&text);
    }
    post(beat);
}

static void install(process *p, ring *ring) {
    if (p->node)
        node_install_ring(process_enter(p), ring);
    else
        balancer_install(p->balancer, ring);
}

static void hear(world *w, letter *in) {
    if (!planner_ring(w->planner))
        return;
    uint64_t version = in->beat.ring_version;
    letter out = {.kind = ANSWER, .from = in->to, .to = in->from};
    out.asked = in->asked;
    out.deadline = in->deadline;
    out.answer = planner_hear(w->planner, &in->beat, control_master_time(w));
    out.ring = version < out.answer.ring_version ? ring_to_send(w) : NULL;
    w->master_has_news = true;
    post(out);
}

static void take_answer(world *w, process *p, const letter *in) {
    if (p->beat_deadline != in->deadline)
        return;
    p->beat_deadline = 0;
    if (in->answer.cluster_time)
        cluster_clock_correct(&p->cluster_clock, in->answer.cluster_time, in->asked,
                              process_time(p).steady, process_wall(p));
    if (in->ring)
        install(p, in->ring);
    if (p->node)
        node_answered(process_enter(p), &in->answer, in->asked);
    if (p->node && node_may_exit(p->node)) {
        send_heartbeat(w, p, true);
        process_crash(p);
    }
}

static void open_letter(world *w, letter *in) {
    if (in->kind == HEARTBEAT) {
        hear(w, in);
    } else if (in->kind == ANSWER) {
        take_answer(w, in->to, in);
    } else if (in->kind == PUSH) {
        if (in->to->node && !node_ring(in->to->node))
            return;
        install(in->to, in->ring);
        post((letter){.kind = PUSH_TAKEN, .from = in->to, .to = in->from, .ring = in->ring});
        in->ring = NULL;
    } else {
        bool is_balancer = in->from->kind == PROCESS_BALANCER;
        const member *taker = member_find_token(
            is_balancer ? &in->ring->balancers : &in->ring->nodes, in->from->identity.token);
        if (taker)
            planner_pushed(w->planner, is_balancer, taker->id, in->ring->version);
        in->from->push_deadline = 0;
    }
}

static void deliver_mail(world *w) {
    for (letter *each = TAILQ_FIRST(&w->mail), *next; each; each = next) {
        bool waits = w->now < each->arrives_at || (!each->to->exited && !process_runs(each->to));
        if (!waits && !each->to->exited && network_reaches(each->from, each->to))
            open_letter(w, each);
        next = TAILQ_NEXT(each, siblings);
        if (!waits)
            discard(w, each);
    }
}

static void excuse(world *w, arc span) {
    history_excuse(w->history, span);
    fillers_excuse(w, span);
}

static void on_event(void *context, const cluster_event *event) {
    world *w = context;
    w->totals.events[event->type]++;
    world_note(w, "event %d: node n%u, position %" PRIu32 ", from n%u to n%u, %s", event->type,
               event->node, event->position, event->from, event->to,
               event->reason ? event->reason : "");
    if (w->blames_justly &&
        (event->type == EVENT_NODE_FAILED || event->type == EVENT_COPY_DROPPED ||
         event->type == EVENT_NODE_UNREACHABLE)) {
        const member *blamed = member_find(&w->stored->nodes, event->node);
        if (blamed && !process_by_token(w, blamed->identity.token)->at_fault)
            world_fail(w, "n%u was blamed (event %d), with no fault", event->node, event->type);
    }
    if (event->type == EVENT_DATA_LOST)
        excuse(w, ring_owner(w->stored, event->position)->span);
}

void control_start_master(world *w) {
    w->processes[0]->exited = false;
    w->planner =
        planner_new(&w->policy, w->stored, CLUSTER_IDENTITY, control_master_time(w), on_event, w);
    for (size_t i = 1; i < w->process_count; i++)
        if (w->processes[i]->exited)
            planner_process_exited(w->planner, w->processes[i]->identity.ticket,
                                   control_master_time(w));
    w->master_has_news = true;
}

static void store_draft(world *w) {
    ring_release(w->stored);
    w->stored = w->storing;
    w->storing = NULL;
    w->totals.versions++;
    w->eventful_until = w->now + 20;
    /* In this mode there are no leases, so whoever was serving may go on with it. */
    for (size_t i = 0; i < w->stored->vnode_count; i++)
        if (w->stored->vnodes[i].phase == VNODE_FENCED &&
            w->policy.settings.write_ack == WRITE_ACK_PRIMARY)
            excuse(w, w->stored->vnodes[i].span);
}

void control_crash_master(world *w) {
    if (w->storing && world_below(w, 2))
        store_draft(w);
    ring_release(w->storing);
    w->storing = NULL;
    planner_free(w->planner);
    w->planner = NULL;
    w->processes[0]->exited = true;
}

static void push_to(world *w, const member_table *table, bool is_balancer) {
    for (size_t i = 0; i < table->count; i++) {
        process *p = process_by_token(w, table->members[i].identity.token);
        if (w->now < p->push_deadline ||
            !planner_should_push(w->planner, is_balancer, table->members[i].id))
            continue;
        p->push_deadline = w->now + w->policy.settings.failure_timeout;
        post((letter){.kind = PUSH, .from = w->processes[0], .to = p, .ring = ring_to_send(w)});
    }
}

static void spawn_wanted_nodes(world *w) {
    unsigned pending = 0;
    for (size_t i = 1; i < w->process_count; i++) {
        const process *p = w->processes[i];
        pending += p->identity.ticket && !p->exited && !node_id(p->node);
    }
    for (; pending < planner_nodes_wanted(w->planner); pending++)
        process_start_node(w, w->policy.node_memory, true);
}

static int64_t processor_micros(void) {
    return (int64_t)clock() * 1000000 / CLOCKS_PER_SEC;
}

static void plan(world *w) {
    w->master_has_news = false;
    w->planned_at = w->now;
    planner_set_supply(w->planner, w->supply);
    int64_t began = w->measures_costs ? processor_micros() : 0;
    planner_plan(w->planner, control_master_time(w));
    int64_t took = w->measures_costs ? processor_micros() - began : 0;
    w->totals.plan_micros += took;
    w->totals.longest_plan_micros = MAX(w->totals.longest_plan_micros, took);
    spawn_wanted_nodes(w);
}

static void run_master(world *w) {
    if (w->storing && w->now >= w->stored_at) {
        store_draft(w);
        planner_published(w->planner, w->stored);
        world_note(w, "ring %.*s", (int)(w->verbose ? ring_text(w->stored).size : 0),
                   w->verbose ? ring_text(w->stored).data : "");
    }
    if (w->master_has_news || w->now - w->planned_at >= w->policy.settings.failure_timeout / 10)
        plan(w);
    if (!w->storing && (w->storing = planner_take_draft(w->planner)))
        w->stored_at = w->now + network_delay(w);
    if (planner_ring(w->planner)) {
        push_to(w, &planner_ring(w->planner)->nodes, false);
        push_to(w, &planner_ring(w->planner)->balancers, true);
    }
}

void control_step(world *w) {
    deliver_mail(w);
    if (process_runs(w->processes[0]))
        run_master(w);
    for (size_t i = 1; i < w->process_count; i++) {
        process *p = w->processes[i];
        if (process_runs(p) && w->now >= p->beat_deadline &&
            (w->now >= p->beat_at ||
             (p->node ? node_has_news(p->node) : balancer_has_news(p->balancer))))
            send_heartbeat(w, p, false);
    }
}

void control_close(world *w) {
    for (letter *each = TAILQ_FIRST(&w->mail), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        discard(w, each);
    }
    control_crash_master(w);
    ring_release(w->stored);
}
