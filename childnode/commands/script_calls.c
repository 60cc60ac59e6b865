#include "childnode/commands/script_calls.h"

#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "childnode/commands/script_scans.h"

#include <stdio.h>

/* Nothing can be evicted while a script runs, so it may pass its node's limit by this share. */
#define OVERDRAFT_SHARE 8

#define ERROR_ARITY "ERR Wrong number of args calling Redis command from script"

/* The functions here that return text return an error, or NULL once they have put a value. */

static void put_number_text(buffer *out, uint64_t number) {
    value_put_bytes(out, spell_integer((int64_t)number, &(digits){0}));
}

/* It never stands still, since rate limiters make members of it. */
static void put_time(call *script, buffer *out) {
    uint64_t *told = &script->data->scripts.told_time, now = (uint64_t)script->wall * 1000;
    *told = *told >= now && *told < now + 1000000 ? *told + 1 : now;
    value_put_array(out, 2);
    put_number_text(out, *told / 1000000);
    put_number_text(out, *told % 1000000);
}

static const char *select_database(script_scope *scope, slice word, buffer *out) {
    int64_t number;
    if (!parse_redis_integer(word, &number))
        return ERROR_NOT_INTEGER;
    if (number < 0 || number >= DATABASE_COUNT)
        return "ERR DB index is out of range";
    scope->database = (uint8_t)number;
    value_put_status(out, "OK");
    return NULL;
}

static bool is_one_of(slice word, const char *const *names) {
    while (*names && !slice_is_word(word, *names))
        names++;
    return *names;
}

/* Those that are otherwise a balancer's. */
static const char *run_without_key(script_scope *scope, const slice *words, size_t count,
                                   buffer *out) {
    static const char *const known[] = {"time", "select", "ping", "echo", NULL};
    static const char *const forbidden[] = {"auth",  "client", "command", "config", "discard",
                                            "exec",  "hello",  "info",    "multi",  "quit",
                                            "reset", "script", "unwatch", "watch",  NULL};
    if (count == 1 && slice_is_word(words[0], "time"))
        put_time(scope->script, out);
    else if (count == 2 && slice_is_word(words[0], "select"))
        return select_database(scope, words[1], out);
    else if (count == 1 && slice_is_word(words[0], "ping"))
        value_put_status(out, "PONG");
    else if (count == 2 && (slice_is_word(words[0], "ping") || slice_is_word(words[0], "echo")))
        value_put_bytes(out, words[1]);
    else
        return is_one_of(words[0], known) ? ERROR_ARITY
               : is_one_of(words[0], forbidden)
                   ? "ERR This Redis command is not allowed from script"
                   : "ERR Unknown Redis command called from script";
    return NULL;
}

static const command *find_command(const slice *words, size_t count) {
    const command *found = command_find(words[0]);
    return found || count < 2 ? found : command_find_subcommand(words[0], words[1]);
}

static const char *fault_in_command(const script_scope *scope, const command *what, size_t count) {
    if (!command_accepts(what, count))
        return ERROR_ARITY;
    if (what->flags & (COMMAND_RUNS_SCRIPT | COMMAND_KEEPS_SCRIPTS))
        return "ERR This Redis command is not allowed from script";
    if (what->flags & COMMAND_WRITES && scope->only_reads)
        return "ERR Write commands are not allowed from read-only scripts.";
    return what->flags & COMMAND_GROWS && !scope->may_grow ? ERROR_OUT_OF_MEMORY : NULL;
}

/* It will be run key by key, and must not fail halfway. */
static const char *fault_in_keys(const script_scope *scope, const command *what,
                                 const slice *arguments, size_t count) {
    const dataset *data = scope->script->data;
    if (!command_keys_complete(what, count))
        return "ERR wrong number of arguments for 'mset' command";
    key_rules rules = {data->settings.max_value, data->settings.hashing, scope->database, true,
                       scope->position};
    return command_fault_in_keys(what, arguments, count, &rules);
}

static const char *fault_in_growth(const script_scope *scope, const command *what, slice commands) {
    const call *script = scope->script;
    dataset *data = script->data;
    uint64_t most = data->memory_limit + data->memory_limit / OVERDRAFT_SHARE;
    uint64_t spare = most - MIN(store_memory_in_use(&data->items), most);
    request write = {.flags = what->flags & (REQUEST_WRITES | REQUEST_GROWS), .commands = commands};
    forecast needs = dataset_forecast(data, &write, script->wall, spare);
    if (needs.refusal)
        return needs.refusal;
    if (script->effects && rope_size(script->effects) > data->memory_limit / 2)
        return ERROR_TOO_MUCH_GROWTH;
    if (needs.reply > data->settings.scripts.memory)
        return ERROR_REPLY_TOO_LARGE;
    return needs.growth > spare ? "OOM the script needs more memory than its node can spare" : NULL;
}

/* Makes one value of the keys' own, as a balancer would. MGET's follow their head already. */
static void combine(const command *what, buffer *values) {
    int64_t sum = 0;
    for (decoder in = {.rest = buffer_slice(values)}; in.rest.size > 0;) {
        size_t start = buffer_size(values) - in.rest.size;
        value next = value_take(&in);
        sum += next.integer;
        if (next.type == VALUE_ERROR) {
            buffer_truncate(values, buffer_size(values) - in.rest.size);
            buffer_consume(values, start);
            return;
        }
    }
    if (what->combine == COMBINE_ARRAY)
        return;
    buffer_clear(values);
    if (what->combine == COMBINE_SUM)
        value_put_integer(values, sum);
    else
        value_put_status(values, "OK");
}

static const char *run_on_keys(script_scope *scope, const call *blank, const command *what,
                               const slice *arguments, size_t count) {
    bool is_split = what->combine != COMBINE_NONE;
    const char *error = is_split ? fault_in_keys(scope, what, arguments, count) : NULL;
    if (error)
        return error;
    buffer *commands = &blank->data->scripts.command;
    buffer_clear(commands);
    size_t step = is_split ? (size_t)what->keys.step : count;
    for (size_t i = 0; i < count; i++) {
        if (i % step == 0)
            request_put_command(commands, what->id, scope->database, (uint32_t)step);
        put_bytes(commands, arguments[i]);
    }
    if (what->flags & COMMAND_WRITES) {
        error = fault_in_growth(scope, what, buffer_slice(commands));
        if (error)
            return error;
        scope->may_grow = true;
    }
    if (what->combine == COMBINE_ARRAY)
        value_put_array(blank->reply, (uint32_t)count);
    execute_nested(blank, buffer_slice(commands));
    if (blank->values->unsent > 0)
        return ERROR_REPLY_TOO_LARGE;
    if (blank->values->bytes->lent > 0)
        rope_return_loans(blank->values->bytes);
    if (is_split && count > step)
        combine(what, blank->reply);
    return NULL;
}

static const char *run_command(script_scope *scope, const command *what, const slice *arguments,
                               size_t count, rope *out) {
    const char *error = fault_in_command(scope, what, count);
    if (error)
        return error;
    call *script = scope->script;
    dataset *data = script->data;
    reply_values values = {out, data->settings.scripts.memory,
                           .work_end = script->values->work_end};
    call blank = {data,      {scope->position, scope->position}, script->wall, &values,
                  &out->own, .effects = script->effects};
    error = what->flags & COMMAND_SCANS
                ? script_scan(&blank, what, scope->database, arguments, count)
                : run_on_keys(scope, &blank, what, arguments, count);
    data->work++;
    script->values->work_end = values.work_end;
    return error;
}

slice script_call(void *context, const slice *words, size_t count) {
    script_scope *scope = context;
    rope *out = &scope->script->data->scripts.reply;
    rope_clear(out);
    const command *what = find_command(words, count);
    const char *error = what ? run_command(scope, what, words + 1, count - 1, out)
                             : run_without_key(scope, words, count, &out->own);
    if (error) {
        rope_clear(out);
        value_put_error(&out->own, error);
    }
    return buffer_slice(&out->own);
}
