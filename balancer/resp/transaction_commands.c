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
    if (call->client->multi.open)
        resp_put_status(call->reply, "OK");
    else
        resp_put_error(call->reply, "ERR DISCARD without MULTI");
    transaction_discard(&call->client->multi);
}

void run_exec(const local_call *call) {
    transaction *multi = &call->client->multi;
    if (!multi->open)
        resp_put_error(call->reply, "ERR EXEC without MULTI");
    else if (multi->spoiled)
        resp_put_error(call->reply, "EXECABORT Transaction discarded because of previous errors.");
    else
        multi->is_due = true;
    if (!multi->is_due)
        transaction_discard(multi);
}
