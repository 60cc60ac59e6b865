#include "balancer/routing/link.h"

#include "balancer/routing/watermarks.h"
#include "common/base/alloc.h"
#include "common/protocol/reply.h"

/* Reads have a budget of their own, so they still flow to a full node that is holding writes. */
#define WRITE_UNITS 2
#define READ_UNITS 8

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
    return router_now(r) - link->heard >= r->settings.failure_timeout * 3 / 4;
}

static buffer *output_of(const node_link *link) {
    return link->router->io.output(link->connection);
}

static void hang_up(node_link *link) {
    if (link->connection)
        link->router->io.close(link->connection);
    link->connection = NULL;
    link->lease.until = 0;
}

static size_t *budget_of(node_link *link, const operation *op) {
    return operation_writes(op) ? &link->write_bytes : &link->read_bytes;
}

static bool needs_grant(const node_link *link, const operation *op) {
    return operation_is_large(op) && router_controls_flow(link->router);
}

bool link_takes(const node_link *link, const operation *op) {
    if (!link->answering || link->gone)
        return false;
    if (needs_grant(link, op))
        return link->granted >= rope_size(&op->commands);
    /* It had room before, and those who have it now may be held for the records that it pins. */
    if (op->in_doubt)
        return true;
    return operation_writes(op) ? link->write_bytes < WRITE_UNITS * link->router->io.queue_unit
                                : link->read_bytes < READ_UNITS * link->router->io.queue_unit;
}

static void send_large(node_link *link, operation *op, const request *head) {
    rope frame = {0};
    request_put_head(&frame.own, head, rope_size(&op->commands));
    rope_append_rope(&frame, &op->commands);
    bool in_pieces = needs_grant(link, op);
    if (in_pieces) {
        link->granted = 0;
        link->uploading = op;
    }
    link->router->io.send(link->connection, &frame, in_pieces);
    rope_free(&frame);
}

void link_keep_lease(node_link *link) {
    if (read_lease_is_due(link->router, &link->lease))
        read_lease_ask(link->router, &link->lease, output_of(link));
}

void link_send(node_link *link, operation *op) {
    router *r = link->router;
    /* The node must refuse before this side gives up, or a write that it only held would be
     * reported as unknown. So even a last-moment attempt gets time for an answer. */
    millis now = router_now(r);
    millis margin = MIN(r->settings.request_timeout / 8, LONGEST_MARGIN);
    op->expires = MAX(op->deadline, now + 2 * margin);
    flight_add(&link->flight, op);
    op->link_cost = needs_grant(link, op) ? 0 : rope_size(&op->commands) + sizeof *op;
    *budget_of(link, op) += op->link_cost;

    buffer *out = output_of(link);
    if (link->known_version < op->version)
        frame_share_ring(out, r->ring, op->version, &link->known_version);
    if (op->flags & REQUEST_WANTS_LEASE)
        link_keep_lease(link);
    request head = {
        .id = op->id,
        .client = op->client,
        .version = op->version,
        .position = op->position,
        .patience = (uint32_t)MIN(op->expires - now - margin, UINT32_MAX),
        .flags = op->flags | (router_controls_flow(link->router) ? REQUEST_HAS_ROOM : 0),
        .room = op->room,
        .counter = op->open.counter,
    };
    if (!rope_is_plain(&op->commands)) {
        send_large(link, op, &head);
        return;
    }
    head.commands = buffer_slice(&op->commands.own);
    request_put(out, &head);
}

void link_send_watermark(node_link *link, watermark mark) {
    if (link->connection && link->answering)
        frame_put_watermark(output_of(link), mark);
}

/* NULL if nobody wants the answer any more. */
static operation *take_back(node_link *link, uint32_t id) {
    operation *op = flight_remove(&link->flight, id);
    if (!op)
        return NULL;
    *budget_of(link, op) -= op->link_cost;
    if (op == link->uploading)
        link->uploading = NULL;
    if (op->sender)
        return op;
    router_close_write(link->router, op, RECORD_COST);
    operation_return(&link->router->pool, op);
    return NULL;
}

/* The node may or may not have run it, which matters only for a write. */
static void resolve_doubt(operation *op) {
    op->in_doubt = operation_writes(op);
    if (op->in_doubt && !op->open.counter)
        op->sender->handlers->fail(op, FATE_UNKNOWN);
    else
        op->sender->handlers->retry(op);
}

typedef bool flight_test(const node_link *link, const operation *op);

/* True if the node will never see it. The rest of it must not follow later, since the client's next
 * request would pass it. */
static bool withdraw(node_link *link, const operation *op) {
    if (op != link->uploading || !link->connection ||
        link->router->io.unsent_pieces(link->connection) == 0)
        return false;
    link->router->io.withdraw_pieces(link->connection);
    frame_put_number(output_of(link), FRAME_ASK, 0);
    link->asked = 0;
    return true;
}

static void abandon(node_link *link, flight_test *chosen) {
    for (size_t i = 0; i < link->flight.capacity && link->flight.count > 0; i++) {
        operation *op = link->flight.slots[i];
        if (!op || (chosen && !chosen(link, op)))
            continue;
        bool withdrawn = withdraw(link, op);
        if (!take_back(link, op->id))
            continue;
        if (withdrawn)
            op->sender->handlers->retry(op);
        else
            resolve_doubt(op);
    }
}

static bool has_expired(const node_link *link, const operation *op) {
    return operation_has_expired(link->router, op);
}

static bool has_another_primary(const node_link *link, const operation *op) {
    const vnode *owner = ring_owner(link->router->ring, op->position);
    return !owner || vnode_primary(owner) != link->node.id;
}

/* Room goes to whoever has waited longest, before a newcomer can see it. */
static void share_room(node_link *link) {
    sender *first;
    while ((first = TAILQ_FIRST(&link->waiting)) && link_takes(link, first->unsent))
        first->handlers->send(first);
}

static void take_grant(node_link *link) {
    link->granted = link->asked;
    link->asked = 0;
    sender *first = TAILQ_FIRST(&link->waiting_large);
    if (first && link_takes(link, first->unsent))
        first->handlers->send(first);
    if (link->granted > 0)
        frame_put_number(output_of(link), FRAME_ASK, 0);
    link->granted = 0;
    first = TAILQ_FIRST(&link->waiting_large);
    if (first)
        first->handlers->send(first);
}

static void note_progress(node_link *link, uint32_t id) {
    const operation *op = flight_find(&link->flight, id);
    if (!op)
        return;
    link->moved_at[operation_writes(op)] = link->heard;
    if (op->sender)
        op->sender->moved_at = link->heard;
}

static void take_reply(node_link *link, const reply *answer, blob *source) {
    operation *found = flight_find(&link->flight, answer->id);
    if (!found)
        return;
    if (answer->outcome == OUTCOME_DONE)
        router_close_write(link->router, found, record_cost(answer->values.size));
    /* The session sends nothing more until all that it has sent is back. */
    if (answer->outcome == OUTCOME_NEEDS_ROOM || answer->outcome == OUTCOME_KEPT ||
        answer->outcome == OUTCOME_BUSY || answer->outcome == OUTCOME_POSTPONED)
        frame_put_number(output_of(link), FRAME_RESUME, found->client);
    operation *op = take_back(link, answer->id);
    if (!op)
        return;
    decoder in = {.rest = answer->values};
    switch (answer->outcome) {
    case OUTCOME_LEASED:
        in.rest = read_lease_keep(link->router, &link->lease, op, in.rest);
        /* fall through */
    case OUTCOME_DONE:
        link->moved_at[operation_writes(op)] = link->heard;
        op->sender->handlers->answer(op, in.rest, source);
        break;
    case OUTCOME_KEPT:
        op->in_doubt = true;
        router_keep_write(link->router, op, record_cost(take_u32(&(decoder){.rest = in.rest})));
        /* fall through */
    case OUTCOME_NEEDS_ROOM:
        op->sender->handlers->find_room(op, take_u32(&in));
        break;
    case OUTCOME_POSTPONED:
        op->deadline = router_now(link->router) + link->router->settings.request_timeout;
        /* fall through */
    case OUTCOME_BUSY:
    case OUTCOME_MOVED:
        op->rest_until = router_now(link->router) + ROUTER_TICK / 2;
        op->sender->handlers->retry(op);
        break;
    case OUTCOME_REFUSED:
        op->deadline = 0; /* the node has used up its time */
        op->sender->handlers->fail(op, FATE_NOT_APPLIED);
        break;
    case OUTCOME_UNKNOWN:
        resolve_doubt(op);
        break;
    case OUTCOME_FORGOTTEN:
        op->sender->handlers->fail(op, FATE_UNKNOWN);
        break;
    }
}

static void take_figures(node_link *link, slice payload) {
    node_figures now;
    if (!figures_parse(payload, &now))
        return;
    key_totals *sum = &link->router->totals, before = link->figures.totals;
    sum->hits += now.totals.hits - before.hits;
    sum->misses += now.totals.misses - before.misses;
    sum->evictions += now.totals.evictions - before.evictions;
    sum->expiries += now.totals.expiries - before.expiries;
    link->figures = now;
}

ring *link_receive(node_link *link, const frame *received) {
    router *r = link->router;
    link->heard = router_now(r);
    if (!link->answering) {
        link->answering = true;
        link->redial_delay = 0;
        link_wake_waiters(link);
    }
    reply answer;
    if (received->type == FRAME_REPLY && reply_parse(received->payload, &answer)) {
        take_reply(link, &answer, received->source);
        share_room(link);
    } else if (received->type == FRAME_PONG) {
        take_figures(link, received->payload);
    } else if (received->type == FRAME_GRANT) {
        take_grant(link);
    } else if (received->type == FRAME_QUEUED) {
        note_progress(link, frame_number(received));
    } else if (received->type == FRAME_ECHO) {
        frame_put_number(output_of(link), FRAME_ECHO, frame_number(received));
    } else if (received->type == FRAME_IN_LINE) {
        link->moved_at[false] = link->moved_at[true] = link->heard;
    } else if (received->type == FRAME_LEASE) {
        read_lease_renew(&link->lease, received->payload);
    } else if (received->type == FRAME_REVOKE) {
        read_lease_revoke(r, received->payload, output_of(link));
    } else if (received->type == FRAME_RING) {
        return frame_take_ring(received->payload, r->ring, &link->known_version);
    }
    return NULL;
}

/* An upload takes as long as it needs, while it moves. */
void link_drained(node_link *link) {
    if (link->uploading && link->uploading->sender)
        link->uploading->sender->moved_at = router_now(link->router);
    if (link->router->io.unsent_pieces(link->connection) == 0)
        link->uploading = NULL;
}

bool link_closed(node_link *link) {
    bool news = link->redial_delay == 0 && !link->gone && !link->node.dead &&
                link->node.state == MEMBER_ACTIVE;
    link->connection = NULL;
    link->lease.until = 0;
    link->answering = false;
    link->redial_delay = MIN(MAX(link->redial_delay * 2, FIRST_REDIAL_DELAY), LONGEST_REDIAL_DELAY);
    link->redial_at = router_now(link->router) + link->redial_delay;
    abandon(link, NULL);
    return news;
}

void link_ping(node_link *link) {
    router *r = link->router;
    if (!link->connection)
        return;
    read_lease_report(&link->lease, output_of(link));
    frame_put_u64(output_of(link), FRAME_PING, r->ring->version);
    if (r->writes.last_counter > 0 && router_repeats_writes(r))
        frame_put_watermark(output_of(link), router_watermark(r, WHOLE_RING, r->lowest_open));
    link->pinged = router_now(r);
    link->pinged_version = r->ring->version;
}

static void dial_if_due(node_link *link) {
    router *r = link->router;
    if (link->connection || link->gone || router_now(r) < link->redial_at)
        return;
    link->connection = r->io.dial(r->io.context, link, &link->node);
    link->known_version = link->asked = 0;
    link->router->io.set_patience(link->connection,
                                  MAX(r->settings.failure_timeout, SHORTEST_DIAL_PATIENCE));
    read_lease_reset(r, &link->lease);
    link_ping(link);
}

sender_queue *link_want(node_link *link, const operation *op) {
    dial_if_due(link);
    if (!needs_grant(link, op))
        return &link->waiting;
    if (link->answering && !link->asked) {
        link->asked = rope_size(&op->commands);
        frame_put_number(output_of(link), FRAME_ASK, (uint32_t)link->asked);
    }
    return &link->waiting_large;
}

void link_wake_waiters(node_link *link) {
    sender_wake_all(&link->waiting);
    sender_wake_all(&link->waiting_large);
}

bool link_is_idle(const node_link *link) {
    return link->flight.count == 0 && TAILQ_EMPTY(&link->waiting) &&
           TAILQ_EMPTY(&link->waiting_large);
}

static void keep_alive(node_link *link) {
    const ring_settings *settings = &link->router->settings;
    millis now = router_now(link->router), interval = link_ping_interval(settings);
    /* Closing leaves writes in doubt, so silence alone does it only after they have timed out. */
    link->router->io.set_patience(link->connection,
                                  settings->request_timeout + 3 * (interval + ROUTER_TICK));
    millis bearable =
        member_is_down(&link->node) ? settings->failure_timeout : settings->request_timeout;
    if (now - link->heard >= bearable)
        link->answering = false;
    /* Also while replies flow, since the node counts the memory only of those that it hears. */
    if (now - link->pinged >= interval)
        link_ping(link);
}

/* A drained node waits for this before it exits, so that no request is left in doubt. */
static void hang_up_if_drained(node_link *link) {
    if (link->node.state != MEMBER_DRAINED || link->flight.count > 0)
        return;
    hang_up(link);
    link->answering = false;
}

void link_tick(node_link *link) {
    hang_up_if_drained(link);
    if (link->connection && link->router->io.is_established(link->connection))
        keep_alive(link);
    else if (link->node.state != MEMBER_DRAINED)
        /* a dead node too: the master wipes nothing while a balancer can reach a copy */
        dial_if_due(link);
    abandon(link, has_expired);
    link_wake_waiters(link);
    flight_trim(&link->flight);
}

void link_follow_ring(node_link *link, const member *node) {
    link->gone = !node || node->exited;
    if (!node)
        return;
    if (node->dead && !link->node.dead)
        link->answering = false; /* until it shows that only the master has lost it */
    if (link->node.state == MEMBER_DRAINED)
        link->heard = router_now(link->router);
    link->node = *node;
    if (member_is_down(node))
        abandon(link, has_another_primary);
    hang_up_if_drained(link);
}

node_link *link_new(router *r, const member *node) {
    node_link *link = xmalloc(sizeof *link);
    *link = (node_link){.router = r, .node = *node, .gone = node->exited, .heard = router_now(r)};
    TAILQ_INIT(&link->waiting);
    TAILQ_INIT(&link->waiting_large);
    return link;
}

void link_free(node_link *link) {
    hang_up(link);
    abandon(link, NULL);
    flight_trim(&link->flight);
    read_lease_free(&link->lease);
    free(link);
}
