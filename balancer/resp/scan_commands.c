#include "balancer/resp/scan_commands.h"

#include "balancer/resp/parser.h"
#include "common/base/units.h"

enum {
    DEFAULT_SCAN_COUNT = 10
};

/* These return the error, or NULL. */

static const char *read_scan_option(ring_scan_plan *plan, slice name, slice argument) {
    int64_t count;
    if (slice_is_word(name, "match")) {
        plan->pattern = argument;
    } else if (slice_is_word(name, "type")) {
        plan->key_types = key_type_named(argument);
    } else if (!slice_is_word(name, "count")) {
        return ERROR_SYNTAX;
    } else if (resp_read_integer(argument, &count)) {
        plan->limit = (uint64_t)count;
        return count < 1 ? ERROR_SYNTAX : NULL;
    } else {
        return ERROR_NOT_INTEGER;
    }
    return NULL;
}

static const char *read_scan(ring_scan_plan *plan, const slice *arguments, size_t count) {
    if (!parse_unsigned(arguments[0], &plan->cursor))
        return "ERR invalid cursor";
    /* Redis takes any number for a cursor. */
    plan->cursor = MIN(plan->cursor, CURSOR_MAX);
    plan->limit = DEFAULT_SCAN_COUNT;
    const char *error = NULL;
    for (size_t i = 1; i < count && !error; i += 2)
        error =
            i + 1 < count ? read_scan_option(plan, arguments[i], arguments[i + 1]) : ERROR_SYNTAX;
    return error;
}

static const char *read_flush(const slice *arguments, size_t count) {
    bool has_mode =
        count == 1 && (slice_is_word(arguments[0], "sync") || slice_is_word(arguments[0], "async"));
    return count == 0 || has_mode ? NULL : ERROR_SYNTAX;
}

ring_scan *resp_plan_scan(resp_writer w, const command *what, uint8_t database,
                          const slice *arguments, size_t count) {
    ring_scan_plan plan = {
        .kind = what->step,
        .database = database,
        .all_databases = what->id == COMMAND_FLUSHALL,
        .key_types = KEY_TYPE_ANY,
        .pattern = what->id == COMMAND_KEYS ? arguments[0] : SLICE("*"),
    };
    const char *error = NULL;
    if (what->id == COMMAND_SCAN)
        error = read_scan(&plan, arguments, count);
    else if (what->step == COMMAND_FLUSH_STEP)
        error = read_flush(arguments, count);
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
