#include "balancer/routing/session.h"

#include "balancer/routing/link.h"
#include "balancer/routing/router.h"
#include "balancer/routing/watermarks.h"

#define WINDOW_OPERATIONS 256
#define WINDOW_UNITS 2
#define REPLY_UNITS 4
#define OUTPUT_UNITS 2
#define TIME_TO_DIAL 250

/* The room that a request is given without a claim on the budget. A read's reply can still be
 * dropped, and a write's cannot. */
#define FREE_READ_ROOM (64 * KIB)
#define FREE_WRITE_ROOM 512
/* A reply that takes less than its operation does is always kept. */
#define TINY_REPLY 256
/* After so many, reads no longer wait to see whether an earlier one brings a lease. */
#define MOST_REFUSED_LEASES 2

/* The budget */

static size_t request_total(const session *s) {
    return s->request_bytes + s->other_requests;
}

static size_t reply_total(const session *s) {
    return s->held_bytes + s->undrained + s->reserved + s->other_replies;
}

static void update_claims(session *s) {
    claim_set(&s->requests, request_total(s));
    claim_set(&s->replies, reply_total(s));
}

void session_count_requests(session *s, size_t *counted, size_t size) {
    s->other_requests += size - *counted;
    *counted = size;
    if (size > 0)
        update_claims(s);
}

/* It is called from `deliver`, after which the claims are updated. */
void session_count_replies(session *s, size_t *counted, size_t size) {
    s->other_replies += size - *counted;
    *counted = size;
}

void session_count_output(session *s, size_t size) {
    s->undrained += size;
    update_claims(s);
}

/* It waits only while it holds nothing that will be freed anyway, or it would go ahead of others.
 * But a reply that a node keeps holds up other clients' scripts, so it does not wait for a reader.
 */
static bool wait_for_room(session *s, const operation *op) {
    return s->in_flight == 0 && (op->open.is_kept || (op == s->oldest && s->undrained == 0)) &&
           claim_ask(&s->replies, reply_total(s) + op->needs, CLAIM_NEEDED);
}

/* False if `op` must wait for room for its reply. */
static bool reserve_room(session *s, operation *op) {
    bool writes = operation_writes(op);
    uint32_t wanted = op->needs ? op->needs : s->likely_reply[writes];
    if (op->reserved < wanted) {
        bool fits = !s->replies.promised && claim_fits(&s->replies, reply_total(s) + wanted);
        if (op->needs && !fits && !wait_for_room(s, op))
            return false;
        if (op->needs || fits) {
            s->reserved += wanted - op->reserved;
            op->reserved = wanted;
            update_claims(s);
        }
    }
    op->room = MAX(op->reserved, writes ? FREE_WRITE_ROOM : FREE_READ_ROOM);
    return true;
}

static void release_room(session *s, operation *op) {
    s->reserved -= op->reserved;
    op->reserved = 0;
}

static bool can_keep_reply(const session *s, const operation *op, size_t size) {
    if (op != s->oldest && s->held_bytes + size > 2 * REPLY_UNITS * s->router->io.queue_unit)
        return false;
    return size <= MAX(op->reserved, TINY_REPLY) ||
           claim_fits(&s->replies, reply_total(s) - op->reserved + size);
}

/* A value may grow a little before it is asked for again. */
static uint32_t with_margin(size_t size) {
    return (uint32_t)(size + size / 64);
}

/* So that a client of sizeable values seldom has to ask twice. Beside a large one that costs
 * nothing. */
static void learn_reply_size(session *s, const operation *op, size_t size) {
    uint32_t *likely = &s->likely_reply[operation_writes(op)];
    size_t free_room = operation_writes(op) ? FREE_WRITE_ROOM : FREE_READ_ROOM;
    uint32_t next = *likely - *likely / 32;
    if (size > free_room && with_margin(size) < LARGE_SIZE)
        next = MAX(next, with_margin(size));
    *likely = next > free_room ? next : 0;
}

/* Sending */

static void advance_later(session *s) {
    task_defer(s->router->io.tasks, &s->advance);
}

static void settle(session *s, operation *op, operation_fate fate) {
    if (op->state == OPERATION_QUEUED && op->needs > op->reserved)
        claim_withdraw(&s->replies); /* any other that waits for room will ask again */
    router_close_write(s->router, op, RECORD_COST);
    op->state = OPERATION_SETTLED;
    op->fate = op->in_doubt && fate == FATE_NOT_APPLIED ? FATE_UNKNOWN : fate;
    s->held_bytes += operation_values(op).size;
    release_room(s, op);
    update_claims(s);
    advance_later(s);
}

/* Without this, a pipeline to a node that is down would wait one timeout for each request. */
static void give_up(session *s, operation *op, operation_fate fate) {
    millis now = router_now(s->router);
    if (!op->wait_until && now >= op->deadline)
        for (operation *later = op->next; later; later = later->next)
            later->wait_until = now + TIME_TO_DIAL;
    settle(s, op, fate);
}

static bool follows(const session *s, const operation *op, operation_state state, bool reads_only) {
    for (const operation *earlier = s->oldest; earlier && earlier != op; earlier = earlier->next)
        if (earlier->state == state && earlier->position == op->position &&
            !(reads_only && operation_writes(earlier)))
            return true;
    return false;
}

static bool travels_alone(const session *s, const operation *op) {
    return (operation_is_large(op) || op->needs >= LARGE_SIZE) && router_controls_flow(s->router);
}

/* Whether `op` must wait for the client's other operations, or for the client itself. */
static bool held_back(const session *s, const operation *op) {
    if (op == s->oldest && s->in_flight == 0)
        return false;
    if (s->in_flight > 0 && (s->recalling || s->generation != s->router->generation || s->alone ||
                             travels_alone(s, op)))
        return true;
    if (s->held_bytes + s->in_flight * s->expected_reply >=
            REPLY_UNITS * s->router->io.queue_unit &&
        !op->open.is_kept)
        return true;
    return operation_writes(op) && s->reads_in_flight > 0 && follows(s, op, OPERATION_SENT, true);
}

static bool precedes_doubt(const operation *op) {
    for (const operation *later = op->next; later; later = later->next)
        if (later->in_doubt && later->state == OPERATION_QUEUED)
            return true;
    return false;
}

/* NULL if it was sent, else the queue to wait in. */
static sender_queue *try_send(session *s, operation *op, millis now) {
    router *r = s->router;
    if (!router_ready(r))
        return &r->unroutable;
    const vnode *owner = ring_owner(r->ring, op->position);
    if (now < op->rest_until && owner->version == op->version)
        return &r->unroutable;
    node_link *link = router_link(r, owner);
    if (!link_takes(link, op)) {
        op->deadline = MAX(op->deadline, link_moved_at(link, op) + r->settings.request_timeout);
        if (now - link_moved_at(link, op) < TIME_TO_DIAL)
            op->wait_until = 0;
        return link_want(link, op);
    }
    if (operation_writes(op) && !op->open.counter && router_repeats_writes(r))
        open_writes_add(&r->writes, (size_t)(owner - r->ring->vnodes), &op->open);
    s->may_have_doubts = s->may_have_doubts && (op != s->sender.unsent || precedes_doubt(op));
    op->flags |= s->may_have_doubts ? REQUEST_UNBLOCKS : 0;
    op->version = owner->version;
    op->state = OPERATION_SENT;
    op->wait_until = 0;
    s->in_flight++;
    s->reads_in_flight += !operation_writes(op);
    s->generation = r->generation;
    s->recalling = false;
    s->alone = travels_alone(s, op);
    link_send(link, op);
    return NULL;
}

typedef enum {
    LEASE_NONE,
    LEASE_ANSWERED,
    LEASE_SOON, /* once the reads of its key that are in flight have come back */
} lease_use;

/* Were it sent, the next would follow it, and a steady pipeline would never get to use its lease.
 */
static bool is_worth_waiting(const session *s, const operation *op, bool has_answer) {
    if (!(op->flags & REQUEST_WANTS_LEASE) || s->refused_leases >= MOST_REFUSED_LEASES)
        return false;
    slice commands = buffer_slice(&op->commands.own), key = request_first_argument(commands).key;
    for (const operation *earlier = s->oldest; earlier != op; earlier = earlier->next) {
        if (earlier->state != OPERATION_SENT || earlier->position != op->position)
            continue;
        slice theirs = buffer_slice(&earlier->commands.own);
        if (!earlier->is_counted || !slice_equal(request_first_argument(theirs).key, key))
            return false;
        has_answer |= earlier->flags & REQUEST_WANTS_LEASE && slice_equal(theirs, commands);
    }
    return has_answer;
}

static lease_use use_lease(session *s, operation *op) {
    router *r = s->router;
    if (op->needs || !router_ready(r) || !read_lease_may_answer(r, op))
        return LEASE_NONE;
    const vnode *owner = ring_owner(r->ring, op->position);
    node_link *link = router_link(r, owner);
    size_t size = read_lease_find(r, &link->lease, owner, op);
    if (size == 0 && !(op->flags & REQUEST_WANTS_LEASE))
        return LEASE_NONE;
    if (s->in_flight > 0 && follows(s, op, OPERATION_SENT, false))
        return is_worth_waiting(s, op, size > 0) ? LEASE_SOON : LEASE_NONE;
    if (size == 0 || !can_keep_reply(s, op, size))
        return LEASE_NONE;
    read_lease_answer(r, &link->lease, op);
    link_keep_lease(link);
    s->refused_leases = 0;
    settle(s, op, FATE_ANSWERED);
    return LEASE_ANSWERED;
}

/* Whether nodes would still know it if it had run. */
static bool can_repeat(const router *r, const operation *op) {
    return op->cluster == r->ring->cluster &&
           (router_micros(r) - op->started) / 1000 < REPEAT_HORIZON;
}

/* False if `op` has to wait. */
static bool dispatch(session *s, operation *op) {
    router *r = s->router;
    /* One that came before the first ring may be too new for it. Its client's next try is told so.
     */
    if ((op->in_doubt && !can_repeat(r, op)) || (r->ring && op->protocol > r->ring->protocol)) {
        settle(s, op, FATE_NOT_APPLIED);
        sender_wait_in(&s->sender, NULL);
        return true;
    }
    if (r->ring && op->cluster != r->ring->cluster) {
        op->position = operation_locate(&op->commands, 0, hashing_of(&r->settings));
        op->cluster = r->ring->cluster;
    }
    lease_use lease = held_back(s, op) ? LEASE_SOON : use_lease(s, op);
    if (lease != LEASE_NONE || !reserve_room(s, op)) {
        sender_wait_in(&s->sender, NULL);
        return lease == LEASE_ANSWERED;
    }
    router_wake(r);
    millis now = router_now(r);
    if (!op->deadline)
        op->deadline = now + r->settings.request_timeout;
    op->deadline = MAX(op->deadline, s->sender.moved_at + r->settings.request_timeout);
    sender_queue *queue = try_send(s, op, now);
    if (queue && (now >= op->deadline || (op->wait_until && now >= op->wait_until))) {
        give_up(s, op, FATE_NOT_APPLIED);
        queue = NULL;
    }
    sender_wait_in(&s->sender, queue);
    return !queue;
}

/* They have run, so to fetch their replies ahead of one that waits for its client reorders nothing.
 */
static void fetch_kept_replies(session *s) {
    const operation *blocked = s->sender.unsent;
    if (s->sender.waiting_in || (blocked == s->oldest && s->undrained == 0) ||
        blocked->open.is_kept)
        return;
    for (operation *op = blocked->next; op; op = op->next)
        if (op->state == OPERATION_QUEUED && op->open.is_kept &&
            (!can_repeat(s->router, op) || held_back(s, op) || !reserve_room(s, op) ||
             try_send(s, op, router_now(s->router))))
            return;
}

static void session_send(session *s) {
    while (s->sender.unsent &&
           (s->sender.unsent->state != OPERATION_QUEUED || dispatch(s, s->sender.unsent)))
        s->sender.unsent = s->sender.unsent->next;
    if (s->sender.unsent && s->may_have_doubts)
        fetch_kept_replies(s);
}

/* Delivering */

static void deliver_oldest(session *s, slice values, blob *source) {
    operation *op = s->oldest;
    s->oldest = op->next;
    if (s->sender.unsent == op)
        s->sender.unsent = op->next;
    s->count--;
    s->request_bytes -= op->cost;
    s->held_bytes -= operation_values(op).size;
    size_t written = s->handlers->deliver(s->context, op, values, source);
    s->undrained += written;
    operation_return(&s->router->pool, op);
    update_claims(s);
}

static void advance(void *context) {
    session *s = context;
    while (s->oldest && s->oldest->state == OPERATION_SETTLED && !session_congested(s))
        deliver_oldest(s, operation_values(s->oldest), s->oldest->large_values.source);
    session_send(s);
    s->handlers->resume(s->context);
}

static session *land(operation *op) {
    session *s = (session *)op->sender;
    s->in_flight--;
    s->reads_in_flight -= !operation_writes(op);
    advance_later(s);
    return s;
}

static void requeue(session *s, operation *op) {
    /* It may wait long, and would keep the records of all later writes meanwhile. */
    if (!op->in_doubt)
        router_close_write(s->router, op, 0);
    s->may_have_doubts |= op->in_doubt;
    op->state = OPERATION_QUEUED;
    release_room(s, op);
    update_claims(s);
    s->sender.unsent = s->oldest;
    s->recalling = true;
    s->router->retries++;
    sender_wait_in(&s->sender, NULL);
}

static void ask_again(session *s, operation *op, size_t size) {
    op->needs = MAX(op->needs, with_margin(size));
    op->deadline = 0;
    requeue(s, op);
}

static void session_answer(operation *op, slice values, blob *source) {
    session *s = land(op);
    s->expected_reply = MAX(values.size, s->expected_reply - s->expected_reply / 8);
    learn_reply_size(s, op, values.size);
    if (op->flags & REQUEST_WANTS_LEASE)
        s->refused_leases = op->was_leased ? 0 : MIN(s->refused_leases + 1, MOST_REFUSED_LEASES);
    if (op == s->oldest)
        s->sender.moved_at = router_now(s->router);
    if (!operation_writes(op) && !can_keep_reply(s, op, values.size)) {
        ask_again(s, op, values.size);
    } else if (!operation_writes(op) && s->recalling && follows(s, op, OPERATION_QUEUED, false)) {
        ask_again(s, op, 0);
    } else if (op == s->oldest && !session_congested(s)) {
        op->fate = FATE_ANSWERED;
        release_room(s, op);
        deliver_oldest(s, values, source);
    } else {
        if (source)
            op->large_values = bytes_keep(values, source);
        else
            buffer_append_slice(&op->values, values);
        settle(s, op, FATE_ANSWERED);
    }
}

static void session_find_room(operation *op, uint32_t size) {
    session *s = land(op);
    learn_reply_size(s, op, size); /* a forecast may be more than the reply ever is */
    ask_again(s, op, size);
}

static void session_retry(operation *op) {
    session *s = land(op);
    s->recalling = true;
    op->deadline = MAX(op->deadline, s->sender.moved_at + s->router->settings.request_timeout);
    if (router_now(s->router) >= op->deadline)
        give_up(s, op, FATE_NOT_APPLIED);
    else
        requeue(s, op);
}

static void session_fail(operation *op, operation_fate fate) {
    give_up(land(op), op, fate);
}

static void session_time_out(operation *op) {
    session *s = (session *)op->sender;
    sender_wait_in(&s->sender, NULL);
    give_up(s, op, FATE_UNKNOWN);
}

static void send_now(sender *base) {
    session_send((session *)base);
}

static const sender_handlers link_events = {send_now,      session_answer, session_find_room,
                                            session_retry, session_fail,   session_time_out};

/* The client's side */

static void on_room(void *context) {
    advance_later(context);
}

void session_open(session *s, router *r, account *account, const session_handlers *handlers,
                  void *context) {
    *s = (session){
        .sender = {.handlers = &link_events},
        .router = r,
        .handlers = handlers,
        .context = context,
        .id = ++r->last_session,
        .advance = {.run = advance, .context = s},
        /* Until replies have shown their size, about sixteen requests are out at a time. */
        .expected_reply = REPLY_UNITS * r->io.queue_unit / 16,
        .requests = {account, SHARE_BODIES, .context = s},
        .replies = {account, SHARE_REPLIES, .granted = on_room, .context = s},
    };
}

void session_close(session *s) {
    claim_release(&s->replies);
    claim_release(&s->requests);
    task_cancel(&s->advance);
    sender_wait_in(&s->sender, NULL);
    for (operation *op = s->oldest, *next; op; op = next) {
        next = op->next;
        op->sender = NULL;
        if (op->state == OPERATION_SENT)
            continue;
        router_close_write(s->router, op, RECORD_COST);
        operation_return(&s->router->pool, op);
    }
}

operation *session_prepare(session *s) {
    operation *op = operation_take(&s->router->pool);
    op->sender = &s->sender;
    op->client = s->id;
    op->started = router_micros(s->router);
    return op;
}

static void append(session *s, operation *op) {
    if (s->oldest)
        s->newest->next = op;
    else
        s->oldest = op;
    s->newest = op;
    s->count++;
    op->cost = sizeof *op + op->commands.own.capacity + op->commands.lent + op->values.capacity;
    s->request_bytes += op->cost;
    claim_set(&s->requests, request_total(s));
}

void session_submit(session *s, operation *op) {
    append(s, op);
    if (!s->sender.unsent) {
        s->sender.unsent = op;
        session_send(s);
    }
}

void session_submit_settled(session *s, operation *op) {
    append(s, op);
    settle(s, op, op->fate);
}

bool session_has_room(const session *s) {
    return s->count < WINDOW_OPERATIONS &&
           s->request_bytes < WINDOW_UNITS * s->router->io.queue_unit &&
           s->held_bytes < REPLY_UNITS * s->router->io.queue_unit &&
           (s->count == 0 || s->request_bytes <= claim_floor(&s->requests) ||
            claim_fits(&s->requests, request_total(s)));
}

bool session_congested(const session *s) {
    return s->undrained > claim_floor(&s->replies) &&
           (s->undrained >= OUTPUT_UNITS * s->router->io.queue_unit ||
            !claim_fits(&s->replies, reply_total(s)));
}

void session_drained(session *s) {
    if (s->sender.unsent || (s->oldest && s->oldest->state == OPERATION_SETTLED) ||
        s->replies.share == SHARE_OVERSIZED)
        advance_later(s);
    s->undrained = 0;
    claim_set(&s->replies, reply_total(s));
}
