#include "balancer/resp/client.h"

/* About what a batch takes for each word, beside its bytes. */
#define WORD_COST 64

typedef struct {
    const command *what; /* NULL for ready text, and for a piece of a batch */
    bool resp3;
    answer_taker *take; /* NULL unless it is awaited */
} note;

static void write_reply(resp_client *c, const operation *op, note asked, slice values,
                        blob *source) {
    balancer *b = c->server->balancer;
    resp_writer w = {connection_rope(c->connection), asked.resp3, source};
    count_request(&b->resp_counts, op->fate, loop_steady_micros(b->loop) - op->started);
    count_resp_lookup(&b->resp_counts, asked.what, values);
    resp_put_result(w, op->fate, values);
}

static void write_batch(resp_client *c, batch *oldest, const operation *op, slice values,
                        blob *source) {
    if (batch_take(oldest, op, values, source))
        batch_hand_over(oldest, connection_rope(c->connection));
    if (!batch_finished(oldest))
        return;
    if (oldest->is_guarded)
        c->is_waiting = false;
    if (oldest->is_aborted) {
        c->database = c->before_exec.database;
        c->resp3 = c->before_exec.resp3;
    }
    TAILQ_REMOVE(&c->batches, oldest, queue);
    batch_free(oldest);
}

static void end_wait(resp_client *c, const operation *op, answer_taker *take, slice values) {
    c->is_waiting = false;
    take(c, op->fate, values);
}

size_t resp_client_deliver(void *context, const operation *op, slice values, blob *source) {
    resp_client *c = context;
    size_t before = connection_unsent(c->connection);
    note asked;
    memcpy(&asked, op->note, sizeof asked);
    if (op->owner)
        write_batch(c, op->owner, op, values, source);
    else if (asked.take)
        end_wait(c, op, asked.take, values);
    else if (asked.what)
        write_reply(c, op, asked, values, source);
    else
        buffer_append_slice(connection_output(c->connection), values);
    /* A reply waits only for requests that arrived together with its own. */
    connection_cork(c->connection, op->next && op->next->started == op->started);
    return connection_unsent(c->connection) - before;
}

void resp_client_say(resp_client *c, rope *text) {
    if (session_idle(&c->session)) {
        rope_append_rope(connection_rope(c->connection), text);
        session_count_output(&c->session, rope_size(text));
        return;
    }
    operation *op = session_prepare(&c->session);
    rope_flatten(text, &op->values);
    session_submit_settled(&c->session, op);
}

ALWAYS_INLINE void submit(resp_client *c, note asked, const slice *arguments, size_t count) {
    operation *op = session_prepare(&c->session);
    operation_put_command(op, asked.what, c->database, (uint32_t)count);
    for (size_t i = 0; i < count; i++)
        rope_put_bytes(&op->commands, arguments[i], i > 0 ? c->server->source : NULL);
    memcpy(op->note, &asked, sizeof asked);
    session_submit(&c->session, op);
}

void resp_client_send(resp_client *c, const command *what, const slice *arguments, size_t count) {
    submit(c, (note){what, c->resp3, NULL}, arguments, count);
}

void resp_client_await(resp_client *c, const command *what, const slice *arguments, size_t count,
                       answer_taker *take) {
    c->is_waiting = true;
    submit(c, (note){what, c->resp3, take}, arguments, count);
}

resp_writer resp_client_writer(resp_client *c) {
    return (resp_writer){connection_rope(c->connection), .resp3 = c->resp3};
}

bool resp_client_may_send(const resp_client *c, const resp_writer *w, const command *what,
                          const char *name) {
    const ring *ring = c->session.router->ring;
    failure why;
    if (!ring || ring_speaks(ring, command_protocol(what), &why))
        return true;
    resp_put_error(*w, "ERR '%s' is %s", name, why.text);
    return false;
}

void resp_client_end_transaction(resp_client *c) {
    transaction_discard(&c->multi);
    watch_discard(&c->watch);
}

batch *resp_client_start_batch(resp_client *c) {
    batch *fresh = batch_new(&c->session, &c->server->balancer->resp_counts);
    TAILQ_INSERT_TAIL(&c->batches, fresh, queue);
    return fresh;
}

static size_t gathered(const resp_client *c, size_t word_count) {
    size_t words = c->multi.word_count + (word_count > FEW_WORDS ? word_count : 0);
    return rope_size(&c->multi.queued) + c->multi.bulk + words * WORD_COST + c->watch.size;
}

void resp_client_count_gathered(const resp_client *c) {
    connection_set_gathered(c->connection, gathered(c, c->parser.word_count));
}

/* What is gathered is taken without asking, so `more` counts only in the asking. */
bool resp_client_afford(resp_client *c, size_t word_count, size_t more) {
    connection_set_gathered(c->connection, gathered(c, word_count) + more);
    bool has_room = connection_afford(c->connection);
    c->parser.word_count = has_room ? 0 : word_count;
    return has_room;
}
