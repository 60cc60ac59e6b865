#include "childnode/commands/forecast.h"

#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

/* `arguments` are those after its key. */
static bool returns_value(const command *what, decoder arguments) {
    if (!(what->flags & COMMAND_HAS_GET_OPTION))
        return what->flags & COMMAND_RETURNS_VALUE;
    for (take_bytes(&arguments) /* the value */; arguments.rest.size > 0;)
        if (slice_is_word(take_bytes(&arguments), "get"))
            return true;
    return false;
}

static bool is_for_collections(const command *what) {
    return !(what->types & KEY_TYPE_STRING);
}

/* Every argument is taken for a member, or for half of an element that has a value or a score. */
static forecast_elements elements_given(call c) {
    bool is_paired = c.command->types & (KEY_TYPE_HASH | KEY_TYPE_SORTED_SET);
    forecast_elements given = {is_paired ? c.left / 2 : c.left, c.arguments.rest.size, 0};
    while (c.left > 0) {
        size_t size = call_take(&c).size;
        given.widest = MAX(given.widest, size << is_paired);
    }
    return given;
}

void forecast_by_flags(forecast_tally *tally, call *c, forecast_key *key) {
    unsigned flags = c->command->flags;
    size_t given = c->arguments.rest.size;
    if (key->type & c->command->types & KEY_TYPE_STRING && returns_value(c->command, c->arguments))
        tally->strings += key->size;
    if (flags & COMMAND_REPLACES) {
        /* A condition or a bad option may leave the old value there. */
        forecast_resize(tally, c, key, MAX(key->size, given));
    } else if (flags & COMMAND_GROWS && is_for_collections(c->command)) {
        forecast_add(tally, c, key, elements_given(*c));
    } else if (flags & COMMAND_GROWS) {
        forecast_resize(tally, c, key, key->size + given);
    } else if (flags & COMMAND_DELETES && !(key->type & ~c->command->types)) {
        tally->growth -= (int64_t)key->paid;
        *key = (forecast_key){key->identity, .changed = true};
    } else if (is_for_collections(c->command)) {
        tally->work +=
            flags & COMMAND_WRITES ? work_to_edit(call_kind(c), c->left, given) : c->left;
    }
    key->changed |= flags & COMMAND_WRITES;
}

static bool would_run(const call *c) {
    return c->command && !c->command->step && c->name.database < DATABASE_COUNT &&
           call_has_right_arguments(c);
}

static void add_command(forecast_tally *tally, call *c) {
    if (!would_run(c))
        return;
    command_forecaster *own = command_functions_by_id[c->command->id].forecast;
    forecast_key *key =
        c->command->keys.first == 1 ? forecast_select(tally, c, call_take(c)) : NULL;
    if (own)
        own(tally, c, key);
    else if (key)
        forecast_by_flags(tally, c, key);
}

/* Nearly every write: one command, whose size is all that it can add. */
static bool is_plain(slice commands, size_t size, size_t spare) {
    decoder in = {.rest = commands};
    command_head head = request_take_command(&in);
    const command *what = command_by_id(head.id);
    decoder arguments = {.rest = request_take_arguments(&in, head.argument_count)};
    if (in.failed || in.rest.size > 0 || !what || head.argument_count == 0)
        return in.rest.size == 0;
    if (command_functions_by_id[what->id].forecast ||
        (size > spare && (what->flags & COMMAND_REPLACES || is_for_collections(what))))
        return false;
    take_bytes(&arguments);
    return !returns_value(what, arguments);
}

static const char *refusal_of(const dataset *data, const forecast_tally *tally) {
    if ((uint64_t)tally->peak > data->memory_limit || tally->effects > data->memory_limit / 2)
        return ERROR_TOO_MUCH_GROWTH;
    if (tally->strings > keyspace_reply_limit(data))
        return ERROR_REPLY_TOO_LARGE;
    return tally->work > data->settings.most_work ? ERROR_TOO_MUCH_WORK : NULL;
}

static forecast add_up(dataset *data, slice commands, millis wall) {
    decoder in = {.rest = commands};
    call c = {.data = data, .wall = wall};
    if (!call_parse(&c, &in))
        return (forecast){0};
    bool alone = in.rest.size == 0;
    rope errors = {0};
    c.values = &(reply_values){.bytes = &errors};
    c.reply = &errors.own;
    forecast_tally tally = {0};
    if (!alone)
        forecast_remember_keys(&tally);
    do
        add_command(&tally, &c);
    while (in.rest.size > 0 && call_parse(&c, &in));
    forecast_close(&tally);
    buffer_free(&errors.own);
    size_t reply =
        MIN(tally.strings + tally.elements, keyspace_reply_limit(data) + data->settings.max_value);
    return (forecast){(size_t)tally.peak, reply,
                      alone || tally.refusal ? tally.refusal : refusal_of(data, &tally),
                      tally.has_script, alone && tally.has_script};
}

forecast dataset_forecast(dataset *data, const request *request, millis wall, size_t spare) {
    size_t size = request->flags & REQUEST_GROWS ? request->commands.size : 0;
    return is_plain(request->commands, size, spare) ? (forecast){.growth = size}
                                                    : add_up(data, request->commands, wall);
}
