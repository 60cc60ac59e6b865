#include "balancer/routing/link.h"

#include "balancer/routing/router.h"
#include "common/base/alloc.h"
#include "common/program/log.h"
#include "common/protocol/reply.h"

/* Reads have a budget of their own, so they still flow to a full node that is holding writes. */
#define WRITE_BUDGET (2 * MIB)
#define READ_BUDGET (8 * MIB)

enum {
    FIRST_REDIAL_DELAY = 10,
    LONGEST_REDIAL_DELAY = 400,
    SHORTEST_DIAL_PATIENCE = 3000,
    LONGEST_PING_INTERVAL = 1000,
    LONGEST_MARGIN = 300,
};

millis link_ping_interval(const ring_settings *settings) {
    millis shorter = MIN(settings->failure_timeout, settings->request_timeout);
    return MIN(shorter / 4, LONGEST_PING_INTERVAL);
}

bool link_is_broken(const node_link *link) {
    const router *r = link->router;
    if (link->gone || link->node.dead || link->node.state == MEMBER_DRAINED)
        return false;
    if (!link->answering && (link->redial_delay > 0 || link->node.unreachable))
        return true;
    return loop_now(r->loop) - link->heard >= r->settings.failure_timeout * 3 / 4;
}

static size_t *budget_of(node_link *link, const operation *op) {
    return operation_writes(op) ? &link->write_bytes : &link->read_bytes;
}

static size_t cost_of(const operation *op) {
    return buffer_size(&op->commands) + sizeof *op;
}

bool link_takes(const node_link *link, const operation *op) {
    return link->answering && !link->gone &&
           (operation_writes(op) ? link->write_bytes < WRITE_BUDGET
                                 : link->read_bytes < READ_BUDGET);
}

void link_send(node_link *link, operation *op) {
    router *r = link->router;
    /* The node must refuse before this side gives up, or a write that it only held would be
     * reported as unknown. So even a last-moment attempt gets time for an answer. */
    millis now = loop_now(r->loop);
    millis margin = MIN(r->settings.request_timeout / 8, LONGEST_MARGIN);
    op->expires = MAX(op->deadline, now + 2 * margin);
    flight_add(&link->flight, op);
    *budget_of(link, op) += cost_of(op);

    buffer *out = wire_output(link->wire);
    if (link->known_version < op->version)
        frame_share_ring(out, r->ring, op->version, &link->known_version);
    request_put(out, &(request){
                         .id = op->id,
                         .client = op->session->id,
                         .version = op->version,
                         .position = op->position,
                         .patience = (uint32_t)MIN(op->expires - now - margin, UINT32_MAX),
                         .flags = op->flags,
                         .commands = buffer_slice(&op->commands),
                     });
}

/* NULL if nobody wants the answer any more. */
static operation *take_back(node_link *link, uint32_t id) {
    operation *op = flight_remove(&link->flight, id);
    if (!op)
        return NULL;
    *budget_of(link, op) -= cost_of(op);
    if (op->session)
        return op;
    operation_return(&link->router->pool, op);
    return NULL;
}

/* The node may or may not have run it, which matters only for a write. */
static void resolve_doubt(operation *op) {
    if (operation_writes(op))
        session_fail(op, FATE_UNKNOWN);
    else
        session_retry(op);
}

typedef bool flight_test(const node_link *link, const operation *op);

static void abandon(node_link *link, flight_test *chosen) {
    for (size_t i = 0; i < link->flight.capacity && link->flight.count > 0; i++) {
        operation *op = link->flight.slots[i];
        if (op && (!chosen || chosen(link, op)) && take_back(link, op->id))
            resolve_doubt(op);
    }
}

static bool has_expired(const node_link *link, const operation *op) {
    return loop_now(link->router->loop) >= op->expires;
}

static bool has_another_primary(const node_link *link, const operation *op) {
    const vnode *owner = ring_owner(link->router->ring, op->position);
    return !owner || vnode_primary(owner) != link->node.id;
}

/* Room goes to whoever has waited longest, before a newcomer can see it. */
static void share_room(node_link *link) {
    session *first;
    while ((first = TAILQ_FIRST(&link->waiting)) && link_takes(link, first->unsent))
        session_send(first);
}

static void take_reply(node_link *link, const reply *answer) {
    operation *op = take_back(link, answer->id);
    if (!op)
        return;
    switch (answer->outcome) {
    case OUTCOME_DONE:
        session_answer(op, answer->values);
        break;
    case OUTCOME_MOVED:
        op->rest_until = loop_now(link->router->loop) + ROUTER_TICK / 2;
        session_retry(op);
        break;
    case OUTCOME_REFUSED:
        op->deadline = 0; /* the node has used up its time */
        session_fail(op, FATE_NOT_APPLIED);
        break;
    case OUTCOME_UNKNOWN:
        resolve_doubt(op);
        break;
    }
}

static void on_frame(void *context, frame received) {
    node_link *link = context;
    router *r = link->router;
    link->heard = loop_now(r->loop);
    if (!link->answering) {
        link->answering = true;
        link->redial_delay = 0;
        session_wake_all(&link->waiting);
    }
    reply answer;
    if (received.type == FRAME_REPLY && reply_parse(received.payload, &answer)) {
        take_reply(link, &answer);
        share_room(link);
    } else if (received.type == FRAME_RING) {
        ring *newer = frame_take_ring(received.payload, r->ring, &link->known_version);
        if (newer)
            router_install(r, newer);
        ring_release(newer);
    }
}

static void on_closed(void *context, const char *reason) {
    node_link *link = context;
    /* The first of a run of failures is news, unless the node was expected to go. */
    bool news = link->redial_delay == 0 && !link->gone && !link->node.dead &&
                link->node.state == MEMBER_ACTIVE;
    log_write(news ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "no link to node %s at %s: %s",
              member_name_of('n', link->node.id).text, link->node.identity.url, reason);
    link->wire = NULL;
    link->answering = false;
    link->redial_delay = MIN(MAX(link->redial_delay * 2, FIRST_REDIAL_DELAY), LONGEST_REDIAL_DELAY);
    link->redial_at = loop_now(link->router->loop) + link->redial_delay;
    abandon(link, NULL);
}

static void ping(node_link *link) {
    buffer *out = wire_output(link->wire);
    frame_end(out, frame_begin(out, FRAME_PING));
    link->pinged = loop_now(link->router->loop);
}

void link_want(node_link *link) {
    router *r = link->router;
    if (link->wire || link->gone || loop_now(r->loop) < link->redial_at)
        return;
    const member_identity *peer = &link->node.identity;
    link->wire =
        wire_dial(r->loop, peer->url, peer->token, r->secret, r->token,
                  (wire_handlers){.frame = on_frame, .closed = on_closed, .context = link});
    link->known_version = 0;
    wire_set_patience(link->wire, MAX(r->settings.failure_timeout, SHORTEST_DIAL_PATIENCE));
    ping(link);
}

static void keep_alive(node_link *link) {
    const ring_settings *settings = &link->router->settings;
    millis now = loop_now(link->router->loop), interval = link_ping_interval(settings);
    /* Closing leaves writes in doubt, so silence alone does it only after they have timed out. */
    wire_set_patience(link->wire, settings->request_timeout + 3 * (interval + ROUTER_TICK));
    millis bearable =
        member_is_down(&link->node) ? settings->failure_timeout : settings->request_timeout;
    if (now - link->heard >= bearable)
        link->answering = false;
    if (now - MAX(link->heard, link->pinged) >= interval)
        ping(link);
}

/* A drained node waits for this before it exits, so that no request is left in doubt. */
static void hang_up_if_drained(node_link *link) {
    if (link->node.state != MEMBER_DRAINED || link->flight.count > 0)
        return;
    wire_close(link->wire);
    link->wire = NULL;
    link->answering = false;
}

void link_tick(node_link *link) {
    hang_up_if_drained(link);
    if (link->wire && wire_established(link->wire))
        keep_alive(link);
    else if (link->node.state != MEMBER_DRAINED)
        /* a dead node too: the master wipes nothing while a balancer can reach a copy */
        link_want(link);
    abandon(link, has_expired);
    session_wake_all(&link->waiting);
    flight_trim(&link->flight);
}

void link_follow_ring(node_link *link, const member *node) {
    link->gone = !node || node->exited;
    if (!node)
        return;
    if (node->dead && !link->node.dead)
        link->answering = false; /* until it shows that only the master has lost it */
    if (link->node.state == MEMBER_DRAINED)
        link->heard = loop_now(link->router->loop);
    link->node = *node;
    if (member_is_down(node))
        abandon(link, has_another_primary);
    hang_up_if_drained(link);
}

node_link *link_new(router *r, const member *node) {
    node_link *link = xmalloc(sizeof *link);
    *link =
        (node_link){.router = r, .node = *node, .gone = node->exited, .heard = loop_now(r->loop)};
    TAILQ_INIT(&link->waiting);
    return link;
}

void link_free(node_link *link) {
    wire_close(link->wire);
    abandon(link, NULL);
    flight_trim(&link->flight);
    free(link);
}
