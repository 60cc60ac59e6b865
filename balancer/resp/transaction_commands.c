/* MULTI, EXEC and DISCARD. dispatch.c queues the commands, and runs them once they are due. */
#include "balancer/resp/local.h"

void run_multi(const local_call *call) {
    if (call->client->multi.open)
        resp_put_error(call->reply, "ERR MULTI calls can not be nested");
    else
        resp_put_status(call->reply, "OK");
    call->client->multi.open = true;
}

void run_discard(const local_call *call) {
    if (!call->client->multi.open) {
        resp_put_error(call->reply, "ERR DISCARD without MULTI");
        return;
    }
    resp_put_status(call->reply, "OK");
    resp_client_end_transaction(call->client);
}

void run_exec(const local_call *call) {
    resp_client *c = call->client;
    if (!c->multi.open) {
        resp_put_error(call->reply, "ERR EXEC without MULTI");
        return;
    }
    if (c->multi.spoiled)
        resp_put_error(call->reply, "EXECABORT Transaction discarded because of previous errors.");
    else if (c->watch.fault)
        resp_put_error(call->reply, "%s", c->watch.fault);
    else if (c->watch.is_lost)
        resp_put_nil_array(call->reply);
    else
        c->multi.is_due = true;
    if (!c->multi.is_due)
        resp_client_end_transaction(c);
}
