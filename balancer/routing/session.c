#include "balancer/routing/session.h"

#include "balancer/routing/link.h"
#include "balancer/routing/router.h"

#define WINDOW_OPERATIONS 256
#define WINDOW_BYTES (2 * MIB)
#define REPLY_BUDGET (4 * MIB)
#define OUTPUT_BUDGET (2 * MIB)
/* Until replies have shown their size, about sixteen requests are out at a time. */
#define FIRST_EXPECTED_REPLY (REPLY_BUDGET / 16)
#define TIME_TO_DIAL 250

static void wait_in(session *s, session_queue *queue) {
    if (s->waiting_in == queue)
        return;
    if (s->waiting_in)
        TAILQ_REMOVE(s->waiting_in, s, waiting);
    if (queue)
        TAILQ_INSERT_TAIL(queue, s, waiting);
    s->waiting_in = queue;
}

static void advance_later(session *s) {
    loop_defer(s->router->loop, &s->advance);
}

static void settle(session *s, operation *op, operation_fate fate) {
    op->state = OPERATION_SETTLED;
    op->fate = fate;
    s->held_bytes += buffer_size(&op->values);
    advance_later(s);
}

/* Without this, a pipeline to a node that is down would wait one timeout for each request. */
static void give_up(session *s, operation *op, operation_fate fate) {
    millis now = loop_now(s->router->loop);
    if (!op->wait_until && now >= op->deadline)
        for (operation *later = op->next; later; later = later->next)
            later->wait_until = now + TIME_TO_DIAL;
    settle(s, op, fate);
}

static bool follows(const session *s, const operation *op, operation_state state, bool reads_only) {
    for (const operation *earlier = s->oldest; earlier != op; earlier = earlier->next)
        if (earlier->state == state && earlier->position == op->position &&
            !(reads_only && operation_writes(earlier)))
            return true;
    return false;
}

/* Whether `op` must wait for the client's other operations, or for the client itself. */
static bool held_back(const session *s, const operation *op) {
    if (op == s->oldest && s->in_flight == 0)
        return false;
    if (s->in_flight > 0 && (s->recalling || s->generation != s->router->generation))
        return true;
    if (s->held_bytes + s->in_flight * s->expected_reply >= REPLY_BUDGET)
        return true;
    return operation_writes(op) && s->reads_in_flight > 0 && follows(s, op, OPERATION_SENT, true);
}

/* NULL if it was sent, else the queue to wait in. */
static session_queue *try_send(session *s, operation *op, millis now) {
    router *r = s->router;
    if (!router_ready(r))
        return &r->unroutable;
    const vnode *owner = ring_owner(r->ring, op->position);
    if (now < op->rest_until && owner->version == op->version)
        return &r->unroutable;
    node_link *link = router_link(r, owner);
    if (!link_takes(link, op)) {
        link_want(link);
        return &link->waiting;
    }
    op->version = owner->version;
    op->state = OPERATION_SENT;
    op->wait_until = 0;
    s->in_flight++;
    s->reads_in_flight += !operation_writes(op);
    s->generation = r->generation;
    s->recalling = false;
    link_send(link, op);
    return NULL;
}

/* False if `op` has to wait. */
static bool dispatch(session *s, operation *op) {
    router *r = s->router;
    if (r->ring && op->cluster != r->ring->cluster) {
        op->position = operation_locate(op, r->ring->settings.hash_seed);
        op->cluster = r->ring->cluster;
    }
    if (held_back(s, op)) {
        wait_in(s, NULL);
        return false;
    }
    router_wake(r);
    millis now = loop_now(r->loop);
    if (!op->deadline)
        op->deadline = now + r->settings.request_timeout;
    session_queue *queue = try_send(s, op, now);
    if (queue && (now >= op->deadline || (op->wait_until && now >= op->wait_until))) {
        give_up(s, op, FATE_NOT_APPLIED);
        queue = NULL;
    }
    wait_in(s, queue);
    return !queue;
}

void session_send(session *s) {
    while (s->unsent && (s->unsent->state != OPERATION_QUEUED || dispatch(s, s->unsent)))
        s->unsent = s->unsent->next;
}

void session_wake_all(session_queue *queue) {
    /* One that must wait on keeps its place, or goes to the back; neither is visited twice. */
    session *last = TAILQ_LAST(queue, session_queue);
    for (session *s = TAILQ_FIRST(queue), *next; s; s = next) {
        next = s == last ? NULL : TAILQ_NEXT(s, waiting);
        session_send(s);
    }
}

static void deliver_oldest(session *s, slice values) {
    operation *op = s->oldest;
    s->oldest = op->next;
    if (s->unsent == op)
        s->unsent = op->next;
    s->count--;
    s->request_bytes -= buffer_size(&op->commands);
    s->held_bytes -= buffer_size(&op->values);
    s->undrained += s->handlers->deliver(s->context, op, values);
    operation_return(&s->router->pool, op);
}

static void advance(void *context) {
    session *s = context;
    while (s->oldest && s->oldest->state == OPERATION_SETTLED && !session_congested(s))
        deliver_oldest(s, buffer_slice(&s->oldest->values));
    session_send(s);
    s->handlers->resume(s->context);
}

static session *land(operation *op) {
    session *s = op->session;
    s->in_flight--;
    s->reads_in_flight -= !operation_writes(op);
    advance_later(s);
    return s;
}

static void requeue(session *s, operation *op) {
    op->state = OPERATION_QUEUED;
    s->unsent = s->oldest;
    s->recalling = true;
    s->router->retries++;
    wait_in(s, NULL);
}

static bool must_fetch_again(const session *s, const operation *op, size_t size) {
    if (operation_writes(op) || op == s->oldest)
        return false;
    return s->held_bytes + size > 2 * REPLY_BUDGET ||
           (s->recalling && follows(s, op, OPERATION_QUEUED, false));
}

void session_answer(operation *op, slice values) {
    session *s = land(op);
    s->expected_reply = MAX(values.size, s->expected_reply - s->expected_reply / 8);
    if (must_fetch_again(s, op, values.size)) {
        op->deadline = 0;
        requeue(s, op);
    } else if (op == s->oldest && !session_congested(s)) {
        op->fate = FATE_ANSWERED;
        deliver_oldest(s, values);
    } else {
        buffer_append_slice(&op->values, values);
        settle(s, op, FATE_ANSWERED);
    }
}

void session_retry(operation *op) {
    session *s = land(op);
    if (loop_now(s->router->loop) >= op->deadline)
        give_up(s, op, FATE_NOT_APPLIED);
    else
        requeue(s, op);
}

void session_fail(operation *op, operation_fate fate) {
    give_up(land(op), op, fate);
}

void session_open(session *s, router *r, const session_handlers *handlers, void *context) {
    *s = (session){
        .router = r,
        .handlers = handlers,
        .context = context,
        .id = ++r->last_session,
        .advance = {.run = advance, .context = s},
        .expected_reply = FIRST_EXPECTED_REPLY,
    };
}

void session_close(session *s) {
    loop_cancel(&s->advance);
    wait_in(s, NULL);
    for (operation *op = s->oldest, *next; op; op = next) {
        next = op->next;
        op->session = NULL;
        if (op->state != OPERATION_SENT)
            operation_return(&s->router->pool, op);
    }
}

operation *session_prepare(session *s) {
    operation *op = operation_take(&s->router->pool);
    op->session = s;
    op->started = loop_steady_micros(s->router->loop);
    return op;
}

static void append(session *s, operation *op) {
    if (s->oldest)
        s->newest->next = op;
    else
        s->oldest = op;
    s->newest = op;
    s->count++;
    s->request_bytes += buffer_size(&op->commands);
}

void session_submit(session *s, operation *op) {
    append(s, op);
    if (!s->unsent) {
        s->unsent = op;
        session_send(s);
    }
}

void session_submit_settled(session *s, operation *op) {
    append(s, op);
    settle(s, op, op->fate);
}

bool session_has_room(const session *s) {
    return s->count < WINDOW_OPERATIONS && s->request_bytes < WINDOW_BYTES &&
           s->held_bytes < REPLY_BUDGET;
}

bool session_congested(const session *s) {
    return s->undrained >= OUTPUT_BUDGET;
}

void session_drained(session *s) {
    if (session_congested(s))
        advance_later(s);
    s->undrained = 0;
}
