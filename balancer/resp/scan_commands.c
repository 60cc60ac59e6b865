#include "balancer/resp/scan_commands.h"

ring_scan *resp_plan_scan(resp_writer w, const command *what, uint8_t database,
                          const slice *arguments, size_t count) {
    scan_plan plan;
    const char *error = scan_plan_read(&plan, what, database, arguments, count);
    if (!error)
        return ring_scan_new(&plan);
    resp_put_error(w, "%s", error);
    return NULL;
}

static void put_keys(resp_writer w, const ring_scan *finished) {
    decoder keys = {.rest = buffer_slice(&finished->keys)};
    resp_put_array(w, finished->found);
    for (uint64_t i = 0; i < finished->found; i++)
        resp_put_bulk(w, take_bytes(&keys));
}

void resp_put_scan(resp_writer w, const command *what, const ring_scan *finished) {
    if (finished->fate != FATE_ANSWERED) {
        resp_put_fate(w, finished->fate);
    } else if (finished->error) {
        resp_put_error(w, "%s", finished->error);
    } else if (what->id == COMMAND_SCAN) {
        resp_put_array(w, 2);
        resp_put_number_text(w, finished->plan.cursor);
        put_keys(w, finished);
    } else if (what->id == COMMAND_KEYS) {
        put_keys(w, finished);
    } else if (what->id == COMMAND_RANDOMKEY && finished->found == 0) {
        resp_put_nil(w);
    } else if (what->id == COMMAND_RANDOMKEY) {
        resp_put_bulk(w, take_bytes(&(decoder){.rest = buffer_slice(&finished->keys)}));
    } else if (what->id == COMMAND_DBSIZE) {
        resp_put_integer(w, (int64_t)finished->found);
    } else {
        resp_put_status(w, "OK");
    }
}
