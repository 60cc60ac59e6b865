#include "childnode/serving/scheduler.h"

#include "childnode/heap/work.h"
#include "childnode/serving/flow_control.h"
#include "childnode/serving/replies.h"
#include "childnode/serving/serve.h"
#include "childnode/serving/write_order.h"
#include "common/base/alloc.h"

#define TURN_WORK WORK_SLICE
#define CLIENT_WORK (WORK_SLICE / 2)
#define HEAVY_FOR 1000
#define QUEUE_BUCKETS 256

/* Of small requests, from all balancers. Large ones have an allowance of their own. */
#define QUEUED_UNITS 16
/* For balancers of the first protocol, to which "no" is final. They keep well within this. */
#define QUEUED_UNITS_OF_OLD 128

typedef struct queued {
    struct queued *next;
    request request;
    millis arrived;
    char commands[]; /* unless they are in a blob */
} queued;

typedef struct client_queue client_queue;

struct client_queue {
    TAILQ_ENTRY(client_queue) order;
    client_queue *next_in_bucket;
    channel *channel;
    uint32_t client;
    queued *first, *last;
    size_t reply_size; /* that the first request is known to need; else 0 */
    bool held;         /* its first request was, when it was last tried */
    bool sends_back;   /* one went back, so all do until FRAME_RESUME */
    unsigned echoes;   /* that have yet to come back; see note_refusal() */
    uint64_t refused;  /* meanwhile, a bit for each position at which a write was */
    millis heavy_until;
    millis moved_at, reported_at;
};

struct scheduler {
    TAILQ_HEAD(client_queues, client_queue) queues;
    client_queue *buckets[QUEUE_BUCKETS];
    size_t queued_requests, queued_bytes; /* the bytes leave out large ones */
    bool round_due, waits_for_output;
};

void scheduler_open(node *node) {
    node->scheduler = xcalloc(1, sizeof *node->scheduler);
    TAILQ_INIT(&node->scheduler->queues);
}

void scheduler_close(node *node) {
    free(node->scheduler);
}

size_t scheduler_count_queued(const node *node) {
    return node->scheduler->queued_requests;
}

bool scheduler_has_round_due(const node *node) {
    return node->scheduler->round_due;
}

void scheduler_wake(node *node) {
    node->scheduler->round_due |= node->scheduler->queued_requests > 0;
}

void scheduler_note_drained(node *node) {
    node->scheduler->round_due |= node->scheduler->waits_for_output;
}

/* Queues */

static client_queue **place_of(node *node, const channel *channel, uint32_t client) {
    client_queue **place = &node->scheduler->buckets[client % QUEUE_BUCKETS];
    while (*place && ((*place)->client != client || (*place)->channel != channel))
        place = &(*place)->next_in_bucket;
    return place;
}

static client_queue *queue_for(node *node, channel *channel, uint32_t client) {
    client_queue **place = place_of(node, channel, client);
    if (!*place) {
        *place = xmalloc(sizeof **place);
        **place = (client_queue){.channel = channel, .client = client, .reported_at = node->now};
        TAILQ_INSERT_TAIL(&node->scheduler->queues, *place, order);
    }
    return *place;
}

static void push(node *node, client_queue *queue, const request *request) {
    slice commands = request->commands;
    queued *added = xmalloc(sizeof *added + (request->source ? 0 : commands.size));
    *added = (queued){.request = *request, .arrived = node->now};
    if (!blob_retain(request->source))
        added->request.commands.data = memcpy(added->commands, commands.data, commands.size);
    *(queue->first ? &queue->last->next : &queue->first) = added;
    queue->last = added;
    if (request->source)
        flow_note_queued(queue->channel, sizeof *added + commands.size);
    else
        node->scheduler->queued_bytes += sizeof *added + commands.size;
    node->scheduler->queued_requests++;
    node_tick_soon(node);
}

static void pop(node *node, client_queue *queue) {
    queued *first = queue->first;
    queue->first = first->next;
    queue->reply_size = 0;
    queue->held = false;
    node->scheduler->round_due |= flow_note_waiting(node, queue->channel, queue->client, false);
    size_t size = sizeof *first + first->request.commands.size;
    if (first->request.source)
        flow_note_dequeued(node, queue->channel, size);
    else
        node->scheduler->queued_bytes -= size;
    node->scheduler->queued_requests--;
    blob_release(first->request.source);
    free(first);
}

static void remove_queue(node *node, client_queue *queue) {
    while (queue->first)
        pop(node, queue);
    *place_of(node, queue->channel, queue->client) = queue->next_in_bucket;
    TAILQ_REMOVE(&node->scheduler->queues, queue, order);
    free(queue);
}

static void remove_if_idle(node *node, client_queue *queue) {
    if (!queue->first && !queue->sends_back && !queue->echoes && node->now >= queue->heavy_until)
        remove_queue(node, queue);
}

void scheduler_forget_channel(node *node, const channel *channel) {
    for (client_queue *queue = TAILQ_FIRST(&node->scheduler->queues), *next; queue; queue = next) {
        next = TAILQ_NEXT(queue, order);
        if (queue->channel == channel)
            remove_queue(node, queue);
    }
    node->scheduler->round_due = true;
}

size_t scheduler_count_heavy(const node *node) {
    size_t count = 0;
    const client_queue *queue;
    TAILQ_FOREACH (queue, &node->scheduler->queues, order)
        count += node->now < queue->heavy_until;
    return count;
}

/* Running */

static bool waits_for_room(serve_verdict verdict) {
    return verdict.kind == SERVE_HELD && verdict.reply_size > 0;
}

static bool will_come_again(serve_verdict verdict) {
    return verdict.kind == SERVE_NEEDS_ROOM || verdict.kind == SERVE_KEPT ||
           verdict.kind == SERVE_POSTPONED;
}

static void answer_unserved(node *node, channel *channel, uint32_t id, serve_verdict verdict) {
    if (verdict.kind == SERVE_HELD)
        replies_decline(node, channel, id, OUTCOME_REFUSED, 0);
    else if (verdict.kind == SERVE_POSTPONED)
        replies_decline(node, channel, id, OUTCOME_POSTPONED, 0);
    else if (verdict.kind == SERVE_NEEDS_ROOM)
        replies_decline(node, channel, id, OUTCOME_NEEDS_ROOM, verdict.reply_size);
}

static serve_verdict attempt(node *node, channel *channel, const request *request) {
    uint64_t before = dataset_work(node->data);
    serve_verdict verdict = serve_request(node, channel, request);
    size_t work = dataset_work(node->data) - before;
    node->turn_work += work;
    node->scheduler->waits_for_output |= verdict.kind == SERVE_SOON || waits_for_room(verdict);
    node->scheduler->round_due |= verdict.is_making_room;
    if (request->source && verdict.kind == SERVE_DONE)
        flow_report_progress(node);
    if (work >= CLIENT_WORK)
        queue_for(node, channel, request->client)->heavy_until = node->now + HEAVY_FOR;
    return verdict;
}

/* For requests that follow one that has just been sent back. */
static void send_back_all(node *node, client_queue *queue) {
    queue->sends_back = true;
    for (; queue->first; pop(node, queue))
        replies_decline(node, queue->channel, queue->first->request.id, OUTCOME_NEEDS_ROOM, 0);
}

void scheduler_resume(node *node, const channel *channel, uint32_t client) {
    client_queue *queue = *place_of(node, channel, client);
    if (!queue)
        return;
    queue->sends_back = false;
    remove_if_idle(node, queue);
}

static void enqueue(node *node, client_queue *queue, const request *request) {
    bool can_return = request->flags & REQUEST_HAS_ROOM;
    size_t limit = (can_return ? QUEUED_UNITS : QUEUED_UNITS_OF_OLD) * node->io.queue_unit;
    if (request->source || node->scheduler->queued_bytes < limit) {
        push(node, queue, request);
        return;
    }
    replies_decline(node, queue->channel, request->id, can_return ? OUTCOME_BUSY : OUTCOME_REFUSED,
                    0);
    queue->sends_back = can_return;
    remove_if_idle(node, queue);
}

void scheduler_receive(node *node, channel *channel, const frame *frame) {
    request request;
    if (!request_parse(frame->payload, &request))
        return;
    request.source = frame->source;
    if (request.commands.size >= LARGE_SIZE)
        flow_note_arrival(node, channel);
    client_queue *queue =
        TAILQ_EMPTY(&node->scheduler->queues) ? NULL : *place_of(node, channel, request.client);
    if (queue && queue->sends_back) {
        replies_decline(node, channel, request.id, OUTCOME_NEEDS_ROOM, 0);
        return;
    }
    serve_verdict verdict = {.kind = SERVE_SOON};
    if (!queue && node->turn_work < TURN_WORK)
        verdict = attempt(node, channel, &request);
    else
        node->scheduler->round_due |= !queue || !queue->first;
    if (verdict.kind == SERVE_DONE)
        return;
    queue = queue_for(node, channel, request.client);
    if (will_come_again(verdict)) {
        answer_unserved(node, channel, request.id, verdict);
        queue->sends_back = true;
        return;
    }
    queue->held |= verdict.kind == SERVE_HELD;
    enqueue(node, queue, &request);
}

/* Only a balancer that hears of a queue's progress waits longer for it. */
static bool is_out_of_patience(const node *node, const client_queue *queue) {
    const queued *first = queue->first;
    millis since = first->request.flags & REQUEST_HAS_ROOM ? queue->moved_at : 0;
    return node->now - MAX(first->arrived, since) >= first->request.patience;
}

static uint64_t position_bit(const request *write) {
    return write->counter ? (uint64_t)1 << write->position % 64 : 0;
}

/* If a refusal is lost with its link, the write is repeated. So no later write at its position may
 * run until the balancer has read it. */
static void note_refusal(node *node, client_queue *queue, const request *refused) {
    if (!refused->counter)
        return;
    queue->refused |= position_bit(refused);
    queue->echoes++;
    frame_put_number(channel_output(node, queue->channel), FRAME_ECHO, queue->client);
}

void scheduler_take_echo(node *node, const channel *channel, uint32_t client) {
    client_queue *queue = *place_of(node, channel, client);
    if (!queue || queue->echoes == 0 || --queue->echoes > 0)
        return;
    queue->refused = 0;
    scheduler_wake(node);
    remove_if_idle(node, queue);
}

static serve_verdict attempt_first(node *node, const client_queue *queue) {
    const request *first = &queue->first->request;
    size_t size = queue->reply_size;
    if (queue->refused & position_bit(first))
        return (serve_verdict){.kind = SERVE_HELD};
    if (size && size > flow_reply_room(node, queue->channel, queue->client))
        return serve_await_room(node, size);
    return attempt(node, queue->channel, first);
}

/* False if its first request has to wait. */
static bool advance(node *node, client_queue *queue) {
    const request *first = &queue->first->request;
    serve_verdict verdict = attempt_first(node, queue);
    queue->held = verdict.kind == SERVE_HELD;
    queue->reply_size = verdict.reply_size;
    node->scheduler->round_due |=
        flow_note_waiting(node, queue->channel, queue->client, waits_for_room(verdict));
    node->scheduler->waits_for_output |= waits_for_room(verdict);
    queue->moved_at = MAX(queue->moved_at, queue->held ? verdict.moved_at : node->now);
    if (verdict.kind == SERVE_SOON || (queue->held && !is_out_of_patience(node, queue)))
        return false;
    answer_unserved(node, queue->channel, first->id, verdict);
    if (queue->held)
        note_refusal(node, queue, first);
    pop(node, queue);
    if (will_come_again(verdict))
        send_back_all(node, queue);
    node->turn_work++;
    return true;
}

static void give_slice(node *node, client_queue *queue) {
    size_t until = node->turn_work + CLIENT_WORK;
    bool moved = false;
    while (queue->first && node->turn_work < until && advance(node, queue))
        moved = true;
    node->scheduler->round_due |= queue->first && node->turn_work >= until;
    if (moved) {
        TAILQ_REMOVE(&node->scheduler->queues, queue, order);
        TAILQ_INSERT_TAIL(&node->scheduler->queues, queue, order);
    }
    remove_if_idle(node, queue);
}

void scheduler_run_round(node *node) {
    node->turn_work = 0;
    if (!node->scheduler->round_due)
        return;
    node->scheduler->round_due = node->scheduler->waits_for_output = false;
    write_order_begin_round(node);
    client_queue *last = TAILQ_LAST(&node->scheduler->queues, client_queues);
    for (client_queue *queue = TAILQ_FIRST(&node->scheduler->queues), *next; queue; queue = next) {
        if (node->turn_work >= TURN_WORK) {
            node->scheduler->round_due = true;
            break;
        }
        next = queue == last ? NULL : TAILQ_NEXT(queue, order);
        give_slice(node, queue);
    }
    write_order_end_round(node);
    node->turn_work = 0;
}

/* A balancer gives up on a request that a node has long been silent about. */
void scheduler_tick(node *node) {
    node->scheduler->round_due = true;
    client_queue *queue;
    TAILQ_FOREACH (queue, &node->scheduler->queues, order) {
        if (!queue->first || !(queue->first->request.flags & REQUEST_HAS_ROOM))
            continue;
        if (!queue->held)
            queue->moved_at = node->now;
        if (queue->moved_at > queue->reported_at &&
            node->now - queue->reported_at >= node->ring->settings.request_timeout / 8) {
            frame_put_number(channel_output(node, queue->channel), FRAME_QUEUED,
                             queue->first->request.id);
            queue->reported_at = node->now;
        }
    }
}
