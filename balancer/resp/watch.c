/* WATCH and UNWATCH. The client keeps the marks that nodes give it (childnode/commands/watch.c),
 * and dispatch.c sends them ahead of its transaction. */
#include "balancer/resp/local.h"

#define MOST_MARKS MIB
/* About what a mark takes beside its key. */
#define MARK_SIZE 24

static bool is_text(value answer, const char *text) {
    return slice_equal(answer.bytes, slice_of(text));
}

/* That the keys lie apart is EXEC's to say. A client whose WATCH has failed may never UNWATCH. */
static void take_marks(resp_client *c, operation_fate fate, slice values) {
    value answer = value_take(&(decoder){.rest = values});
    if (fate == FATE_ANSWERED && answer.type == VALUE_BYTES) {
        buffer_append_slice(&c->watch.marks, answer.bytes);
    } else if (fate == FATE_ANSWERED && is_text(answer, ERROR_CROSSES_POSITIONS)) {
        c->watch.fault = ERROR_CROSSES_POSITIONS;
    } else {
        c->watch.is_lost = true;
        resp_put_result(resp_client_writer(c), fate, values);
        return;
    }
    resp_put_status(resp_client_writer(c), "OK");
}

void run_watch(const local_call *call) {
    resp_client *c = call->client;
    const command *what = command_by_id(COMMAND_WATCH);
    if (c->multi.open) {
        resp_put_error(call->reply, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    if (!resp_client_may_send(c, &call->reply, what, "watch")) {
        c->watch.is_lost = true;
        return;
    }
    size_t size = c->watch.size;
    for (size_t i = 0; i < call->count; i++)
        size += call->arguments[i].size + MARK_SIZE;
    if (size > MOST_MARKS)
        c->watch.fault = "EXECABORT Transaction discarded because its watched keys pass 1 MiB";
    if (c->watch.fault) {
        resp_put_status(call->reply, "OK");
        return;
    }
    c->watch.size = size;
    resp_client_await(c, what, call->arguments, call->count, take_marks);
}

void run_unwatch(const local_call *call) {
    watch_discard(&call->client->watch);
    resp_put_status(call->reply, "OK");
}
