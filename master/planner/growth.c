#include "master/planner/growth.h"

#include "master/planner/usage.h"

struct growth {
    unsigned supply;
    unsigned wanted;
    bool adds_a_core;
};

void growth_open(planner *p) {
    p->growth = xcalloc(1, sizeof *p->growth);
}

void growth_set_supply(planner *p, unsigned nodes) {
    p->growth->supply = nodes;
}

unsigned growth_supply(const planner *p) {
    return p->growth->supply;
}

void growth_set_wanted(planner *p, unsigned nodes) {
    p->growth->wanted = nodes;
}

unsigned growth_wanted(const planner *p) {
    return p->growth->wanted;
}

void growth_set_adds_a_core(planner *p, bool adds) {
    p->growth->adds_a_core = adds;
}

bool growth_adds_a_core(const planner *p) {
    return p->growth->adds_a_core;
}

member *growth_standby(const planner *p) {
    EACH_MEMBER (node, &p->nodes)
        if (!member_is_down(node) && node->state == MEMBER_STANDBY)
            return node;
    return NULL;
}

member *growth_empty_node(const planner *p) {
    EACH_MEMBER (node, &p->nodes)
        if (node_is_active(node) && usage_of(p, node)->copies == 0)
            return node;
    return NULL;
}

/* Spawned nodes that cannot be reached count, or a fault that they all share would never stop
 * bringing more. */
static unsigned vacancies(const planner *p) {
    unsigned taken = active_nodes(p) + usage_total(p).stranded;
    return p->policy.max_nodes - MIN(taken, p->policy.max_nodes);
}

bool growth_possible(const planner *p) {
    return vacancies(p) > 0 && (p->growth->supply > 0 || growth_standby(p));
}

const char *growth_obstacle(const planner *p) {
    return active_nodes(p) >= p->policy.max_nodes ? "it has reached --max-nodes"
                                                  : "no further node can be had";
}

static member *obtain(planner *p) {
    member *standby = growth_standby(p);
    if (standby)
        member_set_state(p, standby, MEMBER_ACTIVE);
    else if (p->growth->wanted < p->growth->supply)
        p->growth->wanted++;
    p->due |= standby || p->growth->wanted > 0;
    return standby;
}

member *growth_request(planner *p) {
    return p->growth->wanted < vacancies(p) ? obtain(p) : NULL;
}

void growth_fill_vacancies(planner *p) {
    unsigned owed = MIN(membership_owed(p), vacancies(p));
    for (unsigned left = owed; left > 0; left--)
        owed -= growth_request(p) != NULL;
    membership_set_owed(p, owed);
    /* The operator's requests are not bound by --max-nodes. */
    for (unsigned left = p->draft->nodes_asked_for; left > 0; left--)
        p->draft->nodes_asked_for -= obtain(p) != NULL;
}

typedef struct {
    uint64_t data; /* one copy of everything, which is the most that a node can hold */
    unsigned percent;
    uint64_t room;
    unsigned nodes;
} capacity;

static void count_node(capacity *sum, uint64_t limit) {
    sum->room += MIN(limit * sum->percent / 100, sum->data);
    sum->nodes++;
}

bool growth_could_return(const planner *p, const member *node) {
    return node->state == MEMBER_DRAINED && !member_is_down(node) && !node->identity.ticket &&
           !node_presence(p, node)->beat.leaving;
}

bool growth_can_replace(const planner *p, const member *node, unsigned percent,
                        growth_scope scope) {
    capacity sum = {.percent = percent};
    EACH_VNODE (entry, p->draft)
        sum.data += load_of(p, entry)->bytes;
    EACH_MEMBER (other, &p->nodes)
        if (other != node && (node_is_active(other) ||
                              (scope == ON_DRAINED_NODES_TOO && growth_could_return(p, other))))
            count_node(&sum, other->identity.memory_limit);
    unsigned most = scope == ON_ACTIVE_NODES ? 0 : p->policy.max_nodes;
    EACH_MEMBER (other, &p->nodes)
        if (!member_is_down(other) && other->state == MEMBER_STANDBY && sum.nodes < most)
            count_node(&sum, other->identity.memory_limit);
    for (unsigned spawned = 0; spawned < p->growth->supply && sum.nodes < most; spawned++)
        count_node(&sum, p->policy.node_memory);
    return sum.nodes > 0 && sum.room >= sum.data * MIN(p->policy.copies, sum.nodes);
}
