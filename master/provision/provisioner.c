#include "master/provision/provisioner.h"

#include "common/base/alloc.h"
#include "master/base/machine.h"
#include "master/provision/balancer_pool.h"
#include "master/provision/node_supply.h"

/* How long a process that the ring has let go may take to exit by itself. */
#define TIME_TO_LEAVE 5000

struct provisioner {
    spawner spawner;
    planner *planner;
    provisioner_owner owner;
    node_supply nodes;
    balancer_pool balancers;
    bool starting; /* a fresh cluster's first processes have yet to join */
    bool ending;
    bool record_lost;
};

/* A file is only ever used on one machine, so there "elsewhere" can only mean an earlier boot. */
static process_status status_of(const child_record *stored, bool shared) {
    process_status status = process_check(&stored->process);
    return status == PROCESS_ELSEWHERE && !shared ? PROCESS_GONE : status;
}

static bool is_recorded(const record *stored, const member *m) {
    for (size_t i = 0; i < stored->child_count; i++)
        if (stored->children[i].ticket == m->identity.ticket)
            return stored->children[i].kind != CHILD_COMMAND;
    return false;
}

static bool left_its_loopback_port(loop *loop, const member *m) {
    address where;
    failure unused;
    return address_parse_url(slice_of(m->identity.url), &where, &unused) &&
           address_names_loopback(&where) && machine_port_is_free(loop, &where, &unused);
}

static bool members_gone(loop *loop, const record *stored, const member_table *table, bool shared) {
    for (size_t i = 0; i < table->count; i++) {
        const member *m = &table->members[i];
        if (!m->exited && !is_recorded(stored, m) && (shared || !left_its_loopback_port(loop, m)))
            return false;
    }
    return true;
}

bool provisioner_all_gone(loop *loop, const record *stored, bool shared) {
    for (size_t i = 0; i < stored->child_count; i++)
        if (status_of(&stored->children[i], shared) != PROCESS_GONE)
            return false;
    return members_gone(loop, stored, &stored->ring->nodes, shared) &&
           members_gone(loop, stored, &stored->ring->balancers, shared);
}

static void spawn_failed(void *context, child_kind kind, const failure *why) {
    const provisioner *p = context;
    /* What a command depends on, such as another host, may yet come right. */
    p->owner.failed(p->owner.context, why, p->starting && kind != CHILD_COMMAND);
}

static void child_exited(void *context, const child *c, int wait_status) {
    provisioner *p = context;
    p->owner.wake(p->owner.context);
    child_kind kind = c->record.kind;
    if (c->joined && wait_status != 0 && !c->ending)
        log_write(wait_status == EXIT_UNKNOWN ? LOG_LEVEL_INFO : LOG_LEVEL_WARN,
                  "the %s with pid %u %s", kind == CHILD_NODE ? "child node" : "balancer",
                  c->record.process.pid, process_describe_exit(wait_status).text);
    if (p->ending)
        return;
    /* A command's node may well outlive it, as when ssh loses its connection. */
    if (kind != CHILD_COMMAND)
        planner_process_exited(p->planner, c->record.ticket, loop_now(p->spawner.loop));
    if (kind == CHILD_BALANCER)
        balancer_pool_exited(&p->balancers, c, wait_status);
    else
        node_supply_exited(&p->nodes, c, wait_status);
}

static bool is_listed(const child *c, const ring *ring) {
    const member_table *table = c->record.kind == CHILD_NODE ? &ring->nodes : &ring->balancers;
    return c->record.kind != CHILD_COMMAND && member_with_ticket(table, c->record.ticket);
}

static void adopt(provisioner *p, const record *stored, bool shared) {
    for (size_t i = 0; i < stored->child_count; i++) {
        const child_record *found = &stored->children[i];
        process_status status = status_of(found, shared);
        if (status != PROCESS_GONE) {
            child *c = children_adopt(p->spawner.children, found, status == PROCESS_ELSEWHERE);
            c->joined = is_listed(c, stored->ring);
            if (c->joined)
                c->born = 0; /* an exit soon after the adoption is no sign of a crash loop */
            if (c->elsewhere && !c->joined)
                child_end(c);
        } else if (found->kind != CHILD_COMMAND) {
            planner_process_exited(p->planner, found->ticket, loop_now(p->spawner.loop));
        }
    }
}

provisioner *provisioner_new(const provisioner_options *options, const record *stored,
                             failure *why) {
    provisioner *p = xcalloc(1, sizeof *p);
    p->planner = options->planner;
    p->owner = options->owner;
    p->starting = !stored;
    p->spawner = (spawner){
        .loop = options->loop,
        .config = options->config,
        .other_masters = options->other_masters,
        .children = children_new(options->loop, child_exited, p),
        .failed = spawn_failed,
        .context = p,
    };
    if (stored) {
        adopt(p, stored, options->shared);
        balancer_pool_resume(&p->balancers, &p->spawner, stored);
    } else if (!balancer_pool_start(&p->balancers, &p->spawner, why)) {
        provisioner_free(p);
        return NULL;
    }
    node_supply_init(&p->nodes, &p->spawner, stored ? stored->ring : NULL);
    return p;
}

void provisioner_free(provisioner *p) {
    node_supply_free(&p->nodes);
    children_free(p->spawner.children);
    free(p);
}

void provisioner_report(provisioner *p) {
    children_poll(p->spawner.children);
    planner_set_supply(p->planner, node_supply_available(&p->nodes, planner_ring(p->planner)));
    planner_set_idle_core(p->planner, node_supply_adds_a_core(&p->nodes));
}

/* A process that has been retired or given up for dead should exit, but a hung one will not. */
static void call_roll(provisioner *p, const ring *ring) {
    millis now = loop_now(p->spawner.loop);
    for (child *c = children_first(p->spawner.children), *next; c; c = next) {
        next = c->next;
        if (is_listed(c, ring)) {
            c->joined = true;
            c->last_listed = now;
        } else if (c->joined && now - c->last_listed >= TIME_TO_LEAVE) {
            child_end(c);
        }
    }
}

void provisioner_tend(provisioner *p, const ring *ring) {
    call_roll(p, ring);
    balancer_pool_tend(&p->balancers, p->planner, ring);
    node_supply_tend(&p->nodes, ring, planner_nodes_wanted(p->planner));
    if (provisioner_settled(p))
        p->starting = false;
}

bool provisioner_changed(const provisioner *p) {
    return children_changed(p->spawner.children) || p->balancers.changed || p->record_lost;
}

void provisioner_describe(provisioner *p, record *state) {
    children_describe(p->spawner.children, state);
    balancer_pool_describe(&p->balancers, state);
    p->record_lost = false;
}

void provisioner_recorded(provisioner *p) {
    children_recorded(p->spawner.children);
}

void provisioner_record_lost(provisioner *p) {
    p->record_lost = true;
    p->owner.wake(p->owner.context);
}

void provisioner_reaped(provisioner *p, uint32_t pid, int wait_status) {
    children_reaped(p->spawner.children, pid, wait_status);
}

bool provisioner_add_balancer(provisioner *p, failure *why) {
    return balancer_pool_add(&p->balancers, why);
}

void provisioner_release_balancer(provisioner *p, uint64_t ticket) {
    balancer_pool_remove(&p->balancers, ticket);
}

bool provisioner_settled(const provisioner *p) {
    return p->nodes.order_count == 0 && balancer_pool_settled(&p->balancers);
}

void provisioner_end_all(provisioner *p) {
    p->ending = true;
    for (child *c = children_first(p->spawner.children), *next; c; c = next) {
        next = c->next;
        child_end(c);
    }
}

bool provisioner_idle(const provisioner *p) {
    return children_first(p->spawner.children) == NULL;
}
