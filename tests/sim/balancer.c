/* A model of a balancer: it routes by its ring, retries what is safe, and gives up in time. */
#include "tests/sim/history.h"

#include "common/base/alloc.h"

typedef struct link_to_node {
    LIST_ENTRY(link_to_node) siblings;
    struct balancer *balancer;
    socket_end *socket;
    member_id node;
    uint64_t known_version;
} link_to_node;

typedef struct {
    operation op;
    bool busy;
    link_to_node *sent_on;
    uint32_t id;
    millis deadline, next_at;
} client;

#define BALANCERS 2

typedef struct balancer {
    process *process;
    ring *ring;
    LIST_HEAD(, link_to_node) links;
    client *clients;
    unsigned client_count;
    uint32_t last_id;
    millis *answered_at; /* when each node last answered a ping, by its id */
    size_t known_nodes;
} balancer;

#define EACH_CLIENT(each, b)                                                                       \
    for (client *each = (b)->clients; each < (b)->clients + (b)->client_count; each++)

balancer *balancer_new(process *p) {
    balancer *b = xcalloc(1, sizeof *b);
    b->process = p;
    b->client_count = p->world->clients;
    b->clients = xcalloc(b->client_count, sizeof(client));
    return b;
}

void balancer_free(balancer *b) {
    for (link_to_node *each = LIST_FIRST(&b->links), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        free(each);
    }
    EACH_CLIENT (c, b)
        buffer_free(&c->op.commands);
    ring_release(b->ring);
    free(b->answered_at);
    free(b->clients);
    free(b);
}

static void finish(balancer *b, client *c, outcome outcome, slice values) {
    history_end(b->process->world->history, &c->op, outcome, values);
    c->busy = false;
    c->sent_on = NULL;
}

/* No reply will come: a read is sent again, and a write's outcome is unknown. */
static void abandon(balancer *b, client *c) {
    c->sent_on = NULL;
    c->next_at = b->process->world->now + 5;
    if (c->op.writes)
        finish(b, c, OUTCOME_UNKNOWN, SLICE(""));
}

void balancer_install(balancer *b, ring *ring) {
    if (!ring_supersedes(ring, b->ring))
        return;
    ring_release(b->ring);
    b->ring = ring_retain(ring);
    EACH_CLIENT (c, b) {
        if (!c->sent_on || vnode_primary(ring_owner(ring, c->op.position)) == c->sent_on->node)
            continue;
        const member *asked = member_find(&ring->nodes, c->sent_on->node);
        if (!asked || member_is_down(asked))
            abandon(b, c);
    }
}

static void on_frame(void *context, socket_end *end, frame frame) {
    (void)end;
    link_to_node *link = context;
    balancer *b = link->balancer;
    reply reply;
    if (frame.type == FRAME_RING) {
        ring *newer = frame_take_ring(frame.payload, b->ring, &link->known_version);
        if (newer)
            balancer_install(b, newer);
        ring_release(newer);
    } else if (frame.type == FRAME_REPLY && reply_parse(frame.payload, &reply)) {
        EACH_CLIENT (c, b) {
            if (c->sent_on != link || c->id != reply.id)
                continue;
            c->sent_on = NULL;
            if (reply.outcome != OUTCOME_MOVED)
                finish(b, c, reply.outcome, reply.values);
        }
    }
}

static void on_closed(void *context, socket_end *end) {
    (void)end;
    link_to_node *link = context;
    EACH_CLIENT (c, link->balancer)
        if (c->sent_on == link)
            abandon(link->balancer, c);
    LIST_REMOVE(link, siblings);
    free(link);
}

static link_to_node *link_for(balancer *b, member_id node) {
    static const socket_handlers handlers = {on_frame, on_closed};
    link_to_node *link;
    LIST_FOREACH (link, &b->links, siblings)
        if (link->node == node)
            return link;
    link = xmalloc(sizeof *link);
    *link = (link_to_node){.balancer = b, .node = node};
    uint64_t token = member_find(&b->ring->nodes, node)->identity.token;
    link->socket = network_dial(b->process, token, &handlers, link, 0);
    LIST_INSERT_HEAD(&b->links, link, siblings);
    return link;
}

static void send_request(balancer *b, client *c) {
    const world *w = b->process->world;
    const vnode *owner = ring_owner(b->ring, c->op.position);
    /* A real balancer learns this from the failed handshake, before it sends anything. */
    uint64_t token = member_find(&b->ring->nodes, vnode_primary(owner))->identity.token;
    if (process_by_token(w, token)->exited)
        return;
    c->sent_on = link_for(b, vnode_primary(owner));
    c->id = ++b->last_id;
    buffer *out = network_output(c->sent_on->socket);
    frame_share_ring(out, b->ring, owner->version, &c->sent_on->known_version);
    request_put(out, &(request){
                         .id = c->id,
                         .client = (uint32_t)(c - b->clients),
                         .version = owner->version,
                         .position = c->op.position,
                         .patience = (uint32_t)(c->deadline - w->now) * 9 / 10,
                         .flags = c->op.writes ? REQUEST_WRITES | REQUEST_GROWS : 0,
                         .commands = buffer_slice(&c->op.commands),
                     });
}

static bool is_in_use(const balancer *b, const link_to_node *link) {
    for (size_t i = 0; i < b->client_count; i++)
        if (b->clients[i].sent_on == link)
            return true;
    const member *node = member_find(&b->ring->nodes, link->node);
    return node && node->state != MEMBER_DRAINED;
}

static void close_finished_links(balancer *b) {
    for (link_to_node *link = LIST_FIRST(&b->links), *next; link; link = next) {
        next = LIST_NEXT(link, siblings);
        if (is_in_use(b, link))
            continue;
        network_close(link->socket);
        on_closed(link, link->socket);
    }
}

static bool answers_pings(const balancer *b, const member *node) {
    const process *p = process_by_token(b->process->world, node->identity.token);
    return process_runs(p) && network_reaches(b->process, p) && network_reaches(p, b->process);
}

static void ping_nodes(balancer *b) {
    const member_table *nodes = &b->ring->nodes;
    millis now = process_time(b->process).awake;
    b->answered_at = xrealloc(b->answered_at, (nodes->last_id + 1) * sizeof(millis));
    while (b->known_nodes <= nodes->last_id)
        b->answered_at[b->known_nodes++] = now;
    for (size_t i = 0; i < nodes->count; i++)
        if (answers_pings(b, &nodes->members[i]))
            b->answered_at[nodes->members[i].id] = now;
}

void balancer_step(balancer *b) {
    world *w = b->process->world;
    if (!b->ring || b->ring->vnode_count == 0)
        return;
    if (w->now % 16 == 0)
        close_finished_links(b);
    unsigned first = b->process->index % BALANCERS * b->client_count;
    EACH_CLIENT (c, b) {
        if (c->busy && w->now >= c->deadline)
            finish(b, c, c->sent_on && c->op.writes ? OUTCOME_UNKNOWN : OUTCOME_REFUSED, SLICE(""));
        if (!c->busy) {
            c->busy = history_begin(w->history, first + (unsigned)(c - b->clients),
                                    BALANCERS * b->client_count, &c->op);
            bool hasty = w->read_patience && !c->op.writes;
            c->deadline = w->now + (hasty ? w->read_patience : b->ring->settings.request_timeout);
        }
        if (c->busy && !c->sent_on && w->now >= c->next_at)
            send_request(b, c);
    }
}

bool balancer_is_idle(const balancer *b) {
    for (size_t i = 0; i < b->client_count; i++)
        if (b->clients[i].busy)
            return false;
    return true;
}

void balancer_describe(balancer *b, heartbeat *beat) {
    const process *self = b->process;
    *beat = (heartbeat){.is_balancer = true, .identity = self->identity};
    if (!b->ring)
        return;
    beat->cluster = b->ring->cluster;
    beat->ring_version = b->ring->version;
    ping_nodes(b);
    for (size_t i = 0; i < b->ring->nodes.count; i++) {
        const member *node = &b->ring->nodes.members[i];
        millis silence = process_time(b->process).awake - b->answered_at[node->id];
        if (node->dead && silence == 0)
            member_list_add(&beat->reachable, node->id);
        if (!node->dead && silence >= b->ring->settings.failure_timeout * 3 / 4)
            member_list_add(&beat->unreachable, node->id);
    }
}
