/* Where another node comes from: a stand-by node if there is one, or else the provisioner. */
#include "master/planner/state.h"

member *growth_standby(const cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        if (!member_is_down(node) && node->state == MEMBER_STANDBY)
            return node;
    return NULL;
}

member *growth_empty_node(const cluster *c) {
    EACH_MEMBER (node, &c->nodes)
        if (node_is_active(node) && profile_of(c, node)->copies == 0)
            return node;
    return NULL;
}

/* Spawned nodes that cannot be reached count, or a fault that they all share would never stop
 * bringing more. */
static unsigned vacancies(const cluster *c) {
    unsigned taken = c->active + c->stranded;
    return c->policy.max_nodes - MIN(taken, c->policy.max_nodes);
}

bool growth_possible(const cluster *c) {
    return vacancies(c) > 0 && (c->supply > 0 || growth_standby(c));
}

static member *obtain(cluster *c) {
    member *standby = growth_standby(c);
    if (standby)
        member_set_state(c, standby, MEMBER_ACTIVE);
    else if (c->wanted < c->supply)
        c->wanted++;
    c->due |= standby || c->wanted > 0;
    return standby;
}

member *growth_request(cluster *c) {
    return c->wanted < vacancies(c) ? obtain(c) : NULL;
}

void growth_fill_vacancies(cluster *c) {
    c->owed = MIN(c->owed, vacancies(c));
    for (unsigned left = c->owed; left > 0; left--)
        c->owed -= growth_request(c) != NULL;
    /* The operator's wishes are not bound by --max-nodes. */
    for (unsigned left = c->draft->nodes_asked_for; left > 0; left--)
        c->draft->nodes_asked_for -= obtain(c) != NULL;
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

bool growth_could_return(const cluster *c, const member *node) {
    return node->state == MEMBER_DRAINED && !member_is_down(node) && !node->identity.ticket &&
           !profile_of(c, node)->beat.leaving;
}

bool growth_can_replace(const cluster *c, const member *node, unsigned percent,
                        growth_scope scope) {
    capacity sum = {.percent = percent};
    EACH_VNODE (entry, c->draft)
        sum.data += notes_of(c, entry)->load.bytes;
    EACH_MEMBER (other, &c->nodes)
        if (other != node && (node_is_active(other) ||
                              (scope == ON_DRAINED_NODES_TOO && growth_could_return(c, other))))
            count_node(&sum, other->identity.memory_limit);
    unsigned most = scope == ON_ACTIVE_NODES ? 0 : c->policy.max_nodes;
    EACH_MEMBER (other, &c->nodes)
        if (!member_is_down(other) && other->state == MEMBER_STANDBY && sum.nodes < most)
            count_node(&sum, other->identity.memory_limit);
    for (unsigned spawned = 0; spawned < c->supply && sum.nodes < most; spawned++)
        count_node(&sum, c->policy.node_memory);
    return sum.nodes > 0 && sum.room >= sum.data * MIN(c->policy.copies, sum.nodes);
}
