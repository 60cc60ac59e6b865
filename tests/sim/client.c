#include "tests/sim/client.h"

#include "common/base/text.h"
#include "common/base/units.h"

#define LONGEST_BURST 8
#define LONGEST_TRANSACTION 4

typedef struct {
    enum {
        UNNAMED,
        NAMED,
        NAMED_AGAIN,
        MARKS,
        WATCHED_COUNT,
    } kind;
    unsigned key;
} note;

static void keep_named(client *c, const operation *op, unsigned key, slice values) {
    buffer_clear(&c->named_write);
    buffer_clear(&c->named_reply);
    rope_flatten(&op->commands, &c->named_write);
    buffer_append_slice(&c->named_reply, values);
    c->named_key = key;
}

static void check_named_again(client *c, slice values) {
    if (!history_is_excused(c->world->history, c->named_key) &&
        !slice_equal(values, buffer_slice(&c->named_reply)))
        world_fail(c->world, "client %u got another reply to the same idempotency key", c->number);
}

static void take_watched(client *c, const operation *op, bool is_count, slice values) {
    value answer = value_take(&(decoder){.rest = values});
    c->watch_fate = MAX(c->watch_fate, op->fate);
    int64_t count = 0;
    if (is_count)
        parse_signed(answer.bytes, &count);
    else
        buffer_append_slice(&c->marks, answer.bytes);
    c->watched.number = count + 1;
    c->commits_at = c->world->now + world_below(c->world, world_below(c->world, 4) ? 4 : 80);
}

static size_t deliver(void *context, const operation *op, slice values, blob *source) {
    client *c = context;
    note noted = {.kind = UNNAMED};
    if (!op->owner)
        memcpy(&noted, op->note, sizeof noted);
    if (noted.kind == NAMED && op->fate == FATE_ANSWERED)
        keep_named(c, op, noted.key, values);
    if (noted.kind == NAMED_AGAIN && op->fate == FATE_ANSWERED)
        check_named_again(c, values);
    if (noted.kind >= MARKS)
        take_watched(c, op, noted.kind == WATCHED_COUNT, values);
    if (noted.kind >= NAMED_AGAIN)
        return 0;
    size_t before = rope_size(&c->output);
    batch *transaction = op->owner;
    if (!transaction && op->fate == FATE_ANSWERED) {
        resp_put_value(&(resp_writer){.out = &c->output}, &(decoder){.rest = values});
    } else if (!transaction) {
        resp_put_fate((resp_writer){.out = &c->output}, op->fate);
    } else if (batch_take(transaction, op, values, source)) {
        batch_hand_over(transaction, &c->output);
        TAILQ_REMOVE(&c->batches, transaction, queue);
        batch_free(transaction);
    }
    return rope_size(&c->output) - before;
}

static bool feed(client *c) {
    return TAILQ_EMPTY(&c->batches) || batch_feed(TAILQ_LAST(&c->batches, batch_queue));
}

static void resume(void *context) {
    feed(context);
}

static void connect_session(client *c) {
    static const session_handlers handlers = {deliver, resume};
    session_open(&c->session, c->router, &c->account, &handlers, c);
}

static void disconnect_session(client *c) {
    for (batch *first; (first = TAILQ_FIRST(&c->batches));) {
        TAILQ_REMOVE(&c->batches, first, queue);
        batch_free(first);
    }
    session_close(&c->session);
    rope_free(&c->output);
    buffer_free(&c->input);
    buffer_free(&c->open);
}

void client_open(client *c, world *w, router *r, budget *room, unsigned number) {
    *c = (client){.world = w, .router = r, .number = number};
    TAILQ_INIT(&c->batches);
    account_open(&c->account, room);
    connect_session(c);
}

void client_close(client *c) {
    disconnect_session(c);
    account_close(&c->account);
    buffer_free(&c->marks);
    buffer_free(&c->named_write);
    buffer_free(&c->named_reply);
}

bool client_is_idle(const client *c) {
    return buffer_size(&c->open) == 0 && session_idle(&c->session);
}

/* Reading */

static const key_access *oldest(const client *c) {
    return (const key_access *)(const void *)buffer_data(&c->open);
}

/* The balancer writes only whole replies, and hands a short transaction over whole. */
static value take_reply(slice *text) {
    char type = text->data[0];
    slice line = slice_after(slice_take_until(text, '\r'), 1);
    *text = slice_after(*text, 1);
    int64_t number = 0;
    if (type == '+' || type == '-')
        return (value){type == '+' ? VALUE_STATUS : VALUE_ERROR, .bytes = line};
    parse_signed(line, &number);
    if (type == ':' || number < 0)
        return (value){type == ':' ? VALUE_INTEGER : VALUE_NIL, .integer = number};
    slice bytes = {text->data, (size_t)number};
    *text = slice_after(*text, bytes.size + 2);
    return (value){VALUE_BYTES, .bytes = bytes};
}

static operation_fate fate_of(value result) {
    if (result.type == VALUE_ERROR && slice_take_prefix(&result.bytes, SLICE("TRYAGAIN")))
        return FATE_NOT_APPLIED;
    if (result.type == VALUE_ERROR &&
        slice_take_prefix(&result.bytes, SLICE("ERR outcome unknown")))
        return FATE_UNKNOWN;
    return FATE_ANSWERED;
}

static void read_replies(client *c) {
    world *w = c->world;
    rope_flatten(&c->output, &c->input);
    rope_clear(&c->output);
    session_drained(&c->session);
    for (slice text = buffer_slice(&c->input); text.size > 0;) {
        value results[MOST_ACCESS_COMMANDS] = {0};
        for (unsigned i = 0; i < oldest(c)->command_count; i++)
            results[i] = take_reply(&text);
        history_end(w->history, oldest(c), fate_of(results[0]), results);
        buffer_consume(&c->open, sizeof(key_access));
    }
    buffer_clear(&c->input);
    if (world_below(w, 50) == 0)
        c->reads_at = w->now + world_below(w, 30);
}

/* Sending */

static void send_alone(client *c, const key_access *access) {
    access_command asked = history_command(c->world->history, access, 0);
    operation *op = session_prepare(&c->session);
    operation_put_command(op, asked.what, 0, (uint32_t)asked.count);
    for (size_t i = 0; i < asked.count; i++)
        put_bytes(&op->commands.own, asked.arguments[i]);
    /* A node that is small enough to evict has room for hardly any. */
    if (access->writes && asked.what->keys.first == 1 && !c->world->evicts &&
        world_below(c->world, 16) == 0) {
        uint64_t name[] = {random_next(&c->world->random), c->names++};
        operation_make_idempotent(op, asked.arguments[0], (const char *)name, c->number);
        memcpy(op->note, &(note){NAMED, access->key}, sizeof(note));
    }
    session_submit(&c->session, op);
}

static void send_named_again(client *c) {
    operation *op = session_prepare(&c->session);
    op->flags = REQUEST_WRITES | REQUEST_GROWS;
    buffer_append_slice(&op->commands.own, buffer_slice(&c->named_write));
    memcpy(op->note, &(note){.kind = NAMED_AGAIN}, sizeof(note));
    session_submit(&c->session, op);
    buffer_clear(&c->named_write);
}

static bool begin(client *c, key_access *access) {
    if (!history_begin(c->world->history, c->number, access))
        return false;
    buffer_append(&c->open, access, sizeof *access);
    return true;
}

static void send_transaction(client *c, key_access access, unsigned more) {
    batch *transaction = batch_new(&c->session, &c->counts);
    TAILQ_INSERT_TAIL(&c->batches, transaction, queue);
    if (access.is_watched)
        batch_add_guard(transaction, buffer_slice(&c->marks), false);
    do {
        for (unsigned i = 0; i < access.command_count; i++) {
            access_command asked = history_command(c->world->history, &access, i);
            batch_add_command(transaction, asked.what, 0, false, asked.arguments, asked.count,
                              NULL);
        }
    } while (more-- > 0 && begin(c, &access));
    batch_seal(transaction);
}

static void send_flush(client *c) {
    key_access access;
    if (!history_begin_flush(c->world->history, c->number, &access))
        return;
    buffer_append(&c->open, &access, sizeof access);
    const command *what = command_by_id(COMMAND_FLUSHALL);
    scan_plan plan;
    scan_plan_read(&plan, what, 0, NULL, 0);
    batch *flush = batch_new(&c->session, &c->counts);
    TAILQ_INSERT_TAIL(&c->batches, flush, queue);
    batch_add_scan(flush, what, false, ring_scan_new(&plan));
    batch_seal(flush);
    feed(c);
}

static void send_for_watch(client *c, command_id id, slice key, note noted) {
    operation *op = session_prepare(&c->session);
    operation_put_command(op, command_by_id(id), 0, 1);
    put_bytes(&op->commands.own, key);
    memcpy(op->note, &noted, sizeof noted);
    session_submit(&c->session, op);
}

static bool begin_watch(client *c, const key_access *access) {
    slice watched, counter;
    if (!history_may_watch(c->world->history, access, &watched, &counter) ||
        world_below(c->world, 2))
        return false;
    c->watched = *access;
    c->watched.is_watched = true;
    c->watch_fate = FATE_ANSWERED;
    buffer_clear(&c->marks);
    send_for_watch(c, COMMAND_WATCH, watched, (note){.kind = MARKS});
    send_for_watch(c, COMMAND_GET, counter, (note){.kind = WATCHED_COUNT});
    return true;
}

static void commit_watched(client *c) {
    if (c->watch_fate == FATE_ANSWERED)
        send_transaction(c, c->watched, 0);
    else
        resp_put_fate((resp_writer){.out = &c->output}, FATE_NOT_APPLIED);
    c->watched.is_watched = false;
    feed(c);
}

static void send_requests(client *c) {
    world *w = c->world;
    key_access access;
    while (feed(c) && c->burst > 0 && !c->watched.is_watched &&
           session_takes_request(&c->session) && !session_congested(&c->session) &&
           begin(c, &access)) {
        c->burst--;
        if (begin_watch(c, &access))
            return;
        unsigned more = world_below(w, 8) ? 0 : 1 + world_below(w, LONGEST_TRANSACTION - 1);
        if (more > 0 || access.command_count > 1)
            send_transaction(c, access, more);
        else
            send_alone(c, &access);
    }
}

/* Clients that wait for unreachable nodes would never get to ask a stale primary. */
static bool gives_up(const client *c) {
    const world *w = c->world;
    return w->read_patience && history_only_reads(w->history, c->number) &&
           buffer_size(&c->open) > 0 && w->now - oldest(c)->began > w->read_patience;
}

/* Most of the requests go to the moments at which something can go wrong. */
static millis time_to_think(client *c) {
    world *w = c->world;
    bool is_hurried = history_mode(w->history) != CLIENTS_MIX || w->now < w->eventful_until;
    return world_below(w, is_hurried ? 6 : 80);
}

void client_step(client *c) {
    world *w = c->world;
    if (rope_size(&c->output) > 0 && w->now >= c->reads_at)
        read_replies(c);
    if (gives_up(c)) {
        disconnect_session(c);
        connect_session(c);
    }
    if (w->now < w->eventful_until)
        c->sends_at = MIN(c->sends_at, w->now + 6);
    if (w->now >= c->sends_at && buffer_size(&c->open) < LONGEST_BURST * sizeof(key_access)) {
        c->burst = 1 + world_below(w, world_below(w, 2) ? 2 : LONGEST_BURST);
        c->sends_at = w->now + 1 + time_to_think(c);
    }
    if (buffer_size(&c->named_write) > 0 && client_is_idle(c) && TAILQ_EMPTY(&c->batches) &&
        history_mode(w->history) == CLIENTS_MIX && !history_is_excused(w->history, c->named_key) &&
        world_below(w, 200) == 0)
        send_named_again(c);
    if (w->evicts && client_is_idle(c) && world_below(w, 2000) == 0)
        send_flush(c);
    if (c->watched.is_watched && session_idle(&c->session) && w->now >= c->commits_at)
        commit_watched(c);
    if (c->burst > 0)
        send_requests(c);
}
