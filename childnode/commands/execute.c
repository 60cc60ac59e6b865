#include "childnode/commands/execute.h"

#include "childnode/commands/handlers.h"
#include "childnode/heap/work.h"

#define SPARE_TEXTS (64 * KIB)

static void run_command(call *c) {
    if (!c->command || c->command->step)
        run_nowhere(c);
    else if (c->name.database >= DATABASE_COUNT)
        call_fail(c, "ERR DB index is out of range");
    else if (!call_has_right_arguments(c))
        call_fail_arity(c);
    else if (c->command->flags & (COMMAND_RETURNS_VALUE | COMMAND_RUNS_SCRIPT) &&
             rope_size(c->values->bytes) > keyspace_reply_limit(c->data))
        call_fail(c, ERROR_REPLY_TOO_LARGE); /* lists can outdo a forecast */
    else if (c->command->keys.first != 1 || call_select(c, call_take(c)))
        command_functions_by_id[c->command->id].run(c);
}

/* Returns how many it ran. `tail` is NULL unless the request only reads. */
static size_t run_commands(const call *blank, slice commands, slice *tail) {
    size_t count = 0;
    reply_values *values = blank->values;
    for (decoder in = {.rest = commands}; in.rest.size > 0 && !values->is_aborted; count++) {
        if (tail && values->refusal)
            return count + 1;
        call c = *blank;
        c.reply_start = rope_size(values->bytes);
        c.unsent_start = values->unsent;
        if (!call_parse(&c, &in)) {
            call_fail(&c, "ERR malformed command");
            break;
        }
        unsigned flags = c.command ? c.command->flags : 0;
        if (flags & COMMAND_WRITES && tail) {
            call_fail(&c, "ERR a request that reads cannot write");
            continue;
        }
        c.values->tail = in.rest.size == 0 ? tail : NULL;
        run_command(&c);
        c.data->work += flags & COMMAND_SCANS ? WORK_SLICE : count > 0;
        values->work_end++;
        if (!(flags & COMMAND_WRITES))
            continue;
        rope_clear(&c.data->texts);
        buffer_trim(&c.data->texts.own, SPARE_TEXTS);
        store_settle(&c.data->items);
    }
    return count;
}

void execute_nested(const call *blank, slice commands) {
    run_commands(blank, commands, NULL);
}

static reply_values values_for(const dataset *data, rope *bytes, size_t room) {
    return (reply_values){bytes, room, .work_end = data->work + data->settings.most_work};
}

void dataset_execute(dataset *data, const request *request, arc span, millis wall, rope *values,
                     rope *effects) {
    reply_values out = values_for(data, values, SIZE_MAX);
    out.finds_no_memory = request->finds_no_memory;
    call blank = {data, span, wall, &out, &values->own, effects, .source = request->source};
    run_commands(&blank, request->commands, NULL);
    if (request->source && effects && effects->lent > 0 &&
        !blob_is_worth_sharing(request->source, effects->lent))
        rope_return_loans(effects);
}

static bool has_script(slice commands) {
    call c;
    for (decoder in = {.rest = commands}; in.rest.size > 0 && call_parse(&c, &in);)
        if (c.command && c.command->flags & COMMAND_RUNS_SCRIPT)
            return true;
    return false;
}

/* Values past the room are counted and not copied, so even a hopeless read is quick. A large one is
 * therefore run twice, unless it has a script, whose time would count twice. */
read_result dataset_read(dataset *data, const request *request, arc span, millis wall, size_t room,
                         rope *values) {
    size_t start = rope_size(values), most = keyspace_reply_limit(data);
    uint64_t hits = data->hits, misses = data->misses, random = data->policy.random;
    bool measures_first = room > LARGE_SIZE && !has_script(request->commands);
    reply_values out =
        values_for(data, values, start + (measures_first ? LARGE_SIZE : MIN(room, UINT32_MAX)));
    call blank = {data, span, wall, &out, &values->own, .source = request->source};
    read_result result = {.tail = SLICE("")};
    size_t count = run_commands(&blank, request->commands, &result.tail);
    result.size = rope_size(values) - start + result.tail.size + out.unsent;
    const char *refusal = count == 1 ? NULL : out.refusal;
    if (count > 1 && !refusal && result.size > most)
        refusal = ERROR_REPLY_TOO_LARGE;
    if (!refusal && out.unsent == 0 && result.size <= room)
        return result;

    rope_truncate(values, start);
    data->policy.random = random;
    data->hits = hits;
    data->misses = misses;
    result.tail = SLICE("");
    if (refusal) {
        dataset_refuse(request, refusal, values);
        result.size = 0;
    } else if (result.size <= room) {
        out = values_for(data, values, SIZE_MAX);
        run_commands(&blank, request->commands, &result.tail);
    }
    return result;
}

void dataset_refuse(const request *request, const char *error, rope *values) {
    call c;
    for (decoder in = {.rest = request->commands}; in.rest.size > 0 && call_parse(&c, &in);)
        value_put_error(&values->own, error);
}

void dataset_repeat(const request *request, arc span, rope *recorded, rope *values) {
    decoder step = {.rest = buffer_slice(&recorded->own)};
    if (!request_scans(request) || value_take(&step).type != VALUE_ARRAY) {
        rope_append_rope(values, recorded);
        return;
    }
    /* The ring's end is the cursor 0, which comes after every other. */
    uint64_t next = (uint64_t)value_take(&step).integer;
    uint64_t beyond = (arc_last_order(span) + 1) >> CURSOR_SHIFT;
    value_put_array(&values->own, 2);
    value_put_integer(&values->own, (int64_t)(next - 1 < beyond - 1 ? next : beyond));
    buffer_append_slice(&values->own, step.rest);
}

bool request_scans(const request *request) {
    const command *first =
        command_by_id(request_take_command(&(decoder){.rest = request->commands}).id);
    return first && first->flags & COMMAND_SCANS;
}
