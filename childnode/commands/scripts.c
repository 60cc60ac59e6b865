#include "childnode/commands/scripts.h"

#include "childnode/commands/handlers.h"
#include "childnode/commands/script_calls.h"

#define SPARE_BUFFER (64 * KIB)

static bool prepare(call *c, slice body, script_run *run) {
    *run = (script_run){body, .limits = c->data->settings.scripts, .timer = &c->values->scripts};
    if (body.size > LARGEST_SCRIPT)
        return call_fail(c, "ERR script exceeds maximum allowed size (1 MiB)");
    failure why;
    return shebang_parse(body, &run->shebang, &why) || call_fail(c, why.text);
}

/* Returns whether it has given the call a value, as all do but one that only compiles. */
static bool interpret(call *c, const script_run *run) {
    dataset *data = c->data;
    if (!data->scripts.lua)
        data->scripts.lua = interpreter_new(data->scripts.seed);
    script_result result = interpreter_run(data->scripts.lua, run);
    data->work += result.work;
    c->values->work_end += result.work; /* its time has a limit of its own */
    call_reply_encoded(c, result.value);
    interpreter_rest(data->scripts.lua);
    rope_clear(&data->scripts.reply);
    buffer_trim(&data->scripts.reply.own, SPARE_BUFFER);
    buffer_clear(&data->scripts.command);
    buffer_trim(&data->scripts.command, SPARE_BUFFER);
    return result.value.size > 0;
}

bool script_compiles(call *c, slice body) {
    script_run run;
    return prepare(c, body, &run) && !interpret(c, &run);
}

/* One with no keys runs where the empty key lies. */
static bool locate(call *c, decoder keys, uint32_t count, uint32_t *position) {
    for (uint32_t i = 0; i < MAX(count, 1); i++) {
        slice key = count > 0 ? take_bytes(&keys) : SLICE("");
        if (key.size > KEY_MAX_SIZE)
            return call_fail(c, ERROR_KEY_TOO_LONG);
        uint32_t found = order_position(keyspace_name(c->data, c->name.database, key).order);
        if (i == 0 ? !arc_contains(c->span, found) : found != *position)
            return call_fail(c, ERROR_CROSSES_POSITIONS);
        *position = found;
    }
    return true;
}

/* One that declares flags is refused before it starts, where another fails at its first write. */
static bool apply_flags(call *c, shebang flags, script_scope *scope) {
    scope->only_reads = flags.no_writes || !(c->command->flags & COMMAND_WRITES);
    scope->may_grow = flags.allow_oom || !c->values->finds_no_memory;
    if (!flags.is_given || flags.no_writes)
        return true;
    if (scope->only_reads)
        return call_fail(c, "ERR Can not execute a script with write flag using *_ro command.");
    return scope->may_grow || call_fail(c, ERROR_OUT_OF_MEMORY);
}

void run_eval(call *c) {
    slice body = call_take(c);
    int64_t key_count;
    if (!call_take_integer(c, &key_count))
        return;
    const char *error = command_fault_in_key_count(key_count, c->left);
    if (error) {
        call_fail(c, error);
        return;
    }
    script_scope scope = {c, .database = c->name.database};
    script_run run;
    if (!locate(c, c->arguments, (uint32_t)key_count, &scope.position) || !prepare(c, body, &run) ||
        !apply_flags(c, run.shebang, &scope))
        return;
    run.arguments = c->arguments;
    run.key_count = (uint32_t)key_count;
    run.argument_count = c->left - run.key_count;
    run.host = script_call;
    run.context = &scope;
    interpret(c, &run);
}

/* Most scripts store no more than they are given. Each also pays off what earlier ones overdrew:
 * room is made for twice a write's growth. */
void forecast_eval(forecast_tally *tally, call *c, forecast_key *key) {
    (void)key;
    const dataset *data = c->data;
    uint64_t used = store_memory_in_use(&data->items);
    uint64_t overdraft = tally->has_script ? 0 : used - MIN(used, data->memory_limit);
    call_take(c);
    tally->growth += (int64_t)(c->arguments.rest.size + overdraft / 2);
    tally->peak = MAX(tally->peak, tally->growth);
    tally->has_script = true;
}
