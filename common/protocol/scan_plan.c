#include "common/protocol/scan_plan.h"

#include "common/base/units.h"
#include "common/protocol/request.h"

enum {
    DEFAULT_SCAN_COUNT = 10
};

/* These return the error, or NULL. */

static const char *read_scan_option(scan_plan *plan, slice name, slice argument) {
    int64_t count;
    if (slice_is_word(name, "match")) {
        plan->pattern = argument;
    } else if (slice_is_word(name, "type")) {
        plan->key_types = key_type_named(argument);
    } else if (!slice_is_word(name, "count")) {
        return ERROR_SYNTAX;
    } else if (parse_redis_integer(argument, &count)) {
        plan->limit = (uint64_t)count;
        return count < 1 ? ERROR_SYNTAX : NULL;
    } else {
        return ERROR_NOT_INTEGER;
    }
    return NULL;
}

static const char *read_scan(scan_plan *plan, const slice *arguments, size_t count) {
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

const char *scan_plan_read(scan_plan *plan, const command *what, uint8_t database,
                           const slice *arguments, size_t count) {
    *plan = (scan_plan){
        .kind = what->step,
        .database = database,
        .all_databases = what->id == COMMAND_FLUSHALL,
        .key_types = KEY_TYPE_ANY,
        .pattern = what->id == COMMAND_KEYS ? arguments[0] : SLICE("*"),
    };
    if (what->id == COMMAND_SCAN)
        return read_scan(plan, arguments, count);
    return what->step == COMMAND_FLUSH_STEP ? read_flush(arguments, count) : NULL;
}

void scan_plan_put_step(const scan_plan *plan, buffer *out, uint64_t length, uint64_t found) {
    request_put_command(out, plan->kind, plan->database,
                        (uint32_t)command_by_id(plan->kind)->arity - 1);
    command_put_number(out, plan->cursor);
    if (plan->kind == COMMAND_FLUSH_STEP)
        command_put_number(out, plan->all_databases);
    if (plan->kind == COMMAND_RANDOM_STEP)
        command_put_number(out, found);
    if (plan->kind != COMMAND_SCAN_STEP)
        return;
    command_put_number(out, length);
    put_bytes(out, plan->pattern);
    put_bytes(out, plan->prefix);
    put_bytes(out, plan->suffix);
    command_put_number(out, plan->key_types);
}
