#include "master/provision/node_supply.h"

#include "common/base/alloc.h"
#include "common/base/units.h"
#include "master/base/machine.h"

/* The share of the machine's memory that nodes' limits may add up to. The rest is for their
 * buffers, the balancers and the system. */
#define MEMORY_SHARE 0.8
#define NO_LIMIT 1000000
/* A shorter back-off than this is not worth evicting for, so the planner is not told of it. */
#define SHORT_WAIT 1000

static const config *config_of(const node_supply *s) {
    return s->spawner->config;
}

static millis now_of(const node_supply *s) {
    return loop_now(s->spawner->loop);
}

static void add_order(node_supply *s, uint64_t ticket) {
    s->orders = xrealloc(s->orders, (s->order_count + 1) * sizeof *s->orders);
    s->orders[s->order_count++] = (node_order){ticket, now_of(s) + config_of(s)->spawn_timeout};
}

static bool close_order(node_supply *s, uint64_t ticket) {
    for (unsigned i = 0; i < s->order_count; i++) {
        if (s->orders[i].ticket == ticket) {
            s->order_count--;
            memmove(&s->orders[i], &s->orders[i + 1], (s->order_count - i) * sizeof *s->orders);
            return true;
        }
    }
    return false;
}

void node_supply_init(node_supply *s, const spawner *spawner, const ring *stored) {
    double room = (double)machine_memory() * MEMORY_SHARE;
    room /= (double)spawner->config->policy.node_memory;
    *s = (node_supply){
        .spawner = spawner,
        .room = (unsigned)MIN(room, NO_LIMIT),
        .last_seen = stored ? stored->nodes.last_id : 0,
    };
    for (const child *c = children_first(spawner->children); c; c = c->next)
        if (c->record.kind == CHILD_NODE && !c->joined)
            add_order(s, c->record.ticket);
}

void node_supply_free(node_supply *s) {
    free(s->orders);
}

static unsigned count_living(const ring *ring) {
    unsigned count = 0;
    for (size_t i = 0; ring && i < ring->nodes.count; i++)
        count += !ring->nodes.members[i].dead;
    return count;
}

static unsigned count_draining(const ring *ring) {
    unsigned count = 0;
    for (size_t i = 0; ring && i < ring->nodes.count; i++) {
        const member *node = &ring->nodes.members[i];
        count += !node->dead && (node->state == MEMBER_DRAINING || node->state == MEMBER_DRAINED);
    }
    return count;
}

/* Memory limits growth, but never denies the operator the --nodes that were asked for. */
static unsigned local_room(const node_supply *s, const ring *ring) {
    int running = 0;
    for (const child *c = children_first(s->spawner->children); c; c = c->next)
        running += c->record.kind == CHILD_NODE && c->joined && !c->elsewhere;
    int owed = (int)config_of(s)->policy.nodes - (int)count_living(ring);
    int room = MAX((int)s->room - running, owed);
    return (unsigned)MAX(room, 0);
}

unsigned node_supply_available(const node_supply *s, const ring *ring) {
    if (config_of(s)->spawn == SPAWN_NONE)
        return 0;
    if (!backoff_allows(&s->backoff, now_of(s)) && s->backoff.next_delay > SHORT_WAIT)
        return s->order_count;
    return config_of(s)->spawn == SPAWN_COMMAND ? NO_LIMIT : local_room(s, ring);
}

bool node_supply_adds_a_core(node_supply *s) {
    return config_of(s)->spawn != SPAWN_LOCAL || idle_cores_has_one(&s->cores, now_of(s));
}

static void report_failure(node_supply *s, const failure *why) {
    backoff_fail(&s->backoff, now_of(s));
    child_kind kind = config_of(s)->spawn == SPAWN_COMMAND ? CHILD_COMMAND : CHILD_NODE;
    s->spawner->failed(s->spawner->context, kind, why);
}

/* A command may have no way to pass the ticket on, so any newcomer fills its oldest order. */
static void welcome_newcomers(node_supply *s, const member_table *nodes) {
    for (member_id id = s->last_seen + 1; id <= nodes->last_id; id++) {
        const member *node = member_find(nodes, id);
        if (node && !close_order(s, node->identity.ticket) && s->order_count > 0 &&
            config_of(s)->spawn == SPAWN_COMMAND)
            close_order(s, s->orders[0].ticket);
    }
    s->last_seen = nodes->last_id;
}

static void cancel_overdue(node_supply *s) {
    while (s->order_count > 0 && now_of(s) >= s->orders[0].deadline) {
        child *late = children_find(s->spawner->children, s->orders[0].ticket);
        if (late)
            child_end(late);
        close_order(s, s->orders[0].ticket);
        failure why;
        fail(&why, "%s within %s (--spawn-timeout)",
             config_of(s)->spawn == SPAWN_COMMAND ? "--spawn-command brought no node"
                                                  : "ringcache-childnode did not join",
             format_duration(config_of(s)->spawn_timeout).text);
        report_failure(s, &why);
    }
}

static bool place_order(node_supply *s, const ring *ring) {
    slice masters = buffer_slice(s->spawner->other_masters);
    launch what;
    failure why;
    bool ok = true;
    unsigned draining = count_draining(ring);
    unsigned staying = count_living(ring) - draining;
    if (config_of(s)->spawn == SPAWN_COMMAND)
        launch_command(&what, config_of(s), masters, staying + s->order_count + 1, draining);
    else
        ok = launch_node(&what, config_of(s), masters, &why);
    ok = ok && children_spawn(s->spawner->children, &what, &why);
    if (ok)
        add_order(s, what.ticket);
    else
        report_failure(s, &why);
    launch_free(&what);
    return ok;
}

void node_supply_tend(node_supply *s, const ring *ring, unsigned wanted) {
    welcome_newcomers(s, &ring->nodes);
    cancel_overdue(s);
    if (wanted > 0 || s->order_count > 0)
        s->last_busy = now_of(s);
    else if (now_of(s) >= MAX(s->last_busy, s->backoff.until) + BACKOFF_GOOD_RUN)
        backoff_reset(&s->backoff);

    unsigned available = node_supply_available(s, ring);
    bool ok = backoff_allows(&s->backoff, now_of(s));
    while (ok && s->order_count < MIN(wanted, available))
        ok = place_order(s, ring);
}

void node_supply_exited(node_supply *s, const child *c, int wait_status) {
    bool is_command = c->record.kind == CHILD_COMMAND;
    /* A command that succeeds may have only asked for the node, which is then still to come. */
    if (is_command && wait_status == 0)
        return;
    if (close_order(s, c->record.ticket)) {
        failure why;
        fail(&why, "%s %s before %s joined the cluster",
             is_command ? "--spawn-command" : "ringcache-childnode",
             process_describe_exit(wait_status).text, is_command ? "a node" : "it");
        report_failure(s, &why);
    } else if (!is_command && !c->ending && wait_status != 0) {
        backoff_note_exit(&s->backoff, c, now_of(s));
    }
}
