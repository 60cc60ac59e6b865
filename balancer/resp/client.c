#include "balancer/resp/client.h"

typedef struct {
    const command *what; /* NULL for ready text, and for a piece of a batch */
    bool resp3;
} note;

static void write_reply(resp_client *c, const operation *op, note asked, slice values,
                        blob *source) {
    balancer *b = c->server->balancer;
    resp_writer w = {connection_rope(c->connection), asked.resp3, source};
    count_request(&b->resp_counts, op->fate, loop_steady_micros(b->loop) - op->started);
    if (op->fate == FATE_ANSWERED) {
        count_resp_lookup(&b->resp_counts, asked.what, values);
        resp_put_value(w, &(decoder){.rest = values});
    } else {
        resp_put_fate(w, op->fate);
    }
}

static void write_batch(resp_client *c, batch *oldest, const operation *op, slice values,
                        blob *source) {
    if (batch_take(oldest, op, values, source))
        batch_hand_over(oldest, connection_rope(c->connection));
    if (batch_finished(oldest)) {
        TAILQ_REMOVE(&c->batches, oldest, queue);
        batch_free(oldest);
    }
}

size_t resp_client_deliver(void *context, const operation *op, slice values, blob *source) {
    resp_client *c = context;
    size_t before = connection_unsent(c->connection);
    note asked;
    memcpy(&asked, op->note, sizeof asked);
    if (op->owner)
        write_batch(c, op->owner, op, values, source);
    else if (asked.what)
        write_reply(c, op, asked, values, source);
    else
        buffer_append_slice(connection_output(c->connection), values);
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

void resp_client_send(resp_client *c, const command *what, const slice *arguments, size_t count) {
    operation *op = session_prepare(&c->session);
    operation_put_command(op, what, c->database, (uint32_t)count);
    for (size_t i = 0; i < count; i++)
        rope_put_bytes(&op->commands, arguments[i], i > 0 ? c->server->source : NULL);
    memcpy(op->note, &(note){what, c->resp3}, sizeof(note));
    session_submit(&c->session, op);
}

batch *resp_client_start_batch(resp_client *c) {
    batch *fresh = batch_new(&c->session, &c->server->balancer->resp_counts);
    TAILQ_INSERT_TAIL(&c->batches, fresh, queue);
    return fresh;
}
