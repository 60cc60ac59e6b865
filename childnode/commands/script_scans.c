#include "childnode/commands/script_scans.h"

#include "childnode/commands/execute.h"
#include "childnode/heap/work.h"
#include "common/protocol/scan_plan.h"

typedef struct {
    scan_plan plan;
    uint64_t found;
    buffer keys; /* as values */
} scan;

static bool is_whole_here(const call *blank, uint8_t database) {
    return blank->data->settings.hashing.whole_databases >> database & 1 &&
           arc_contains(blank->span,
                        order_position(keyspace_name(blank->data, database, SLICE("")).order));
}

/* False if it has failed, and has left its error as the value. */
static bool take_step(const call *blank, scan *s) {
    buffer *step = &blank->data->scripts.command;
    buffer_clear(step);
    scan_plan_put_step(&s->plan, step, s->plan.limit ? s->plan.limit - s->found : UINT32_MAX,
                       s->found);
    execute_nested(blank, buffer_slice(step));
    decoder in = {.rest = buffer_slice(blank->reply)};
    if (value_take(&in).type == VALUE_ERROR)
        return false;
    s->plan.cursor = (uint64_t)value_take(&in).integer;
    s->found += (uint64_t)value_take(&in).integer;
    bool has_keys = in.rest.size > 0 && in.rest.data[0] == VALUE_BYTES;
    if (has_keys && s->plan.kind == COMMAND_RANDOM_STEP)
        buffer_clear(&s->keys);
    if (has_keys)
        buffer_append_slice(&s->keys, in.rest);
    buffer_clear(blank->reply);
    return true;
}

static void put_result(const command *what, const scan *s, buffer *out) {
    if (what->id == COMMAND_SCAN) {
        value_put_array(out, 2);
        value_put_bytes(out, spell_integer((int64_t)s->plan.cursor, &(digits){0}));
    }
    if (what->step == COMMAND_SCAN_STEP)
        value_put_array(out, (uint32_t)s->found);
    else if (what->step == COMMAND_COUNT_STEP)
        value_put_integer(out, (int64_t)s->found);
    else if (what->step == COMMAND_FLUSH_STEP)
        value_put_status(out, "OK");
    else if (s->found == 0)
        value_put_nil(out);
    buffer_append_slice(out, buffer_slice(&s->keys));
}

static const char *run_scan(const call *blank, const command *what, scan *s) {
    uint64_t first = arc_first_order(blank->span) >> CURSOR_SHIFT;
    uint64_t last = arc_last_order(blank->span) >> CURSOR_SHIFT;
    s->plan.cursor = MAX(s->plan.cursor, first);
    for (bool is_over = s->plan.cursor > last; !is_over;) {
        if (blank->data->work + WORK_SLICE > blank->values->work_end)
            return ERROR_TOO_LONG;
        if (buffer_size(&s->keys) > blank->values->room)
            return ERROR_REPLY_TOO_LARGE;
        if (!take_step(blank, s))
            return NULL;
        is_over = s->plan.cursor == 0 || s->plan.cursor > last ||
                  (s->plan.limit > 0 && s->found >= s->plan.limit);
    }
    s->plan.cursor *= s->plan.cursor <= last;
    put_result(what, s, blank->reply);
    return NULL;
}

const char *script_scan(const call *blank, const command *what, uint8_t database,
                        const slice *arguments, size_t count) {
    scan s = {0};
    const char *error = scan_plan_read(&s.plan, what, database, arguments, count);
    if (!error && (s.plan.all_databases || !is_whole_here(blank, database)))
        error = "ERR This Redis command is not allowed from script, but on the one of the "
                "--whole-databases that the script runs in";
    if (!error)
        error = run_scan(blank, what, &s);
    buffer_free(&s.keys);
    return error;
}
