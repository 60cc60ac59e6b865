#include "childnode/commands/forecast.h"

#include "childnode/commands/handlers.h"
#include "common/base/alloc.h"

/* The keys that a request has named so far. */
typedef struct {
    forecast_key *slots; /* NULL for a sole command */
    size_t mask, count;
} key_table;

static forecast_key *slot_for(const key_table *keys, uint64_t identity) {
    size_t at = (identity >> 1) & keys->mask;
    while (keys->slots[at].identity && keys->slots[at].identity != identity)
        at = (at + 1) & keys->mask;
    return &keys->slots[at];
}

static void grow_table(key_table *keys) {
    forecast_key *old = keys->slots;
    size_t old_slots = old ? keys->mask + 1 : 0;
    keys->mask = MAX(2 * old_slots, 16) - 1;
    keys->slots = xcalloc(keys->mask + 1, sizeof *keys->slots);
    for (size_t i = 0; i < old_slots; i++)
        if (old[i].identity)
            *slot_for(keys, old[i].identity) = old[i];
    free(old);
}

/* Takes the call's key and finds its item. A sole command's is kept in `alone`. */
static forecast_key *select_key(key_table *keys, call *c, forecast_key *alone) {
    c->name = keyspace_name(c->data, c->name.database, call_take(c));
    c->item = store_find(&c->data->items, &c->name);
    uint64_t identity = (c->name.order + ((uint64_t)c->name.database << 32)) | 1;
    if (keys->slots && keys->count * 2 > keys->mask)
        grow_table(keys);
    forecast_key *key = keys->slots ? slot_for(keys, identity) : alone;
    if (key->identity)
        return key;
    keys->count++;
    *key = (forecast_key){.identity = identity};
    if (c->item) {
        key->size = c->item->value_size;
        key->type = data_type_of(c->item)->key_type;
    }
    return key;
}

/* Its key has been taken. */
static bool returns_value(call c) {
    if (!(c.command->flags & COMMAND_HAS_GET_OPTION))
        return c.command->flags & COMMAND_RETURNS_VALUE;
    if (c.left > 0)
        call_take(&c); /* the value */
    while (c.left > 0)
        if (slice_is_word(call_take(&c), "get"))
            return true;
    return false;
}

static void forecast_by_flags(forecast_tally *tally, call *c, forecast_key *key) {
    unsigned flags = c->command->flags;
    size_t given = c->arguments.rest.size;
    if (key->type & KEY_TYPE_STRING && returns_value(*c))
        tally->strings += key->size;
    if (flags & COMMAND_REPLACES) {
        /* A condition or a bad option may leave the old value there. */
        forecast_resize(tally, c, key, MAX(key->size, given));
        key->type |= c->command->types;
    } else if (flags & COMMAND_GROWS) {
        tally->elements += key->popped ? given : 0;
        forecast_resize(tally, c, key, key->size + given);
    } else if (flags & COMMAND_DELETES && !(key->type & ~c->command->types)) {
        tally->growth -= (int64_t)key->size;
        *key = (forecast_key){key->identity, .changed = true};
    }
}

static bool has_key(const call *c) {
    return c->command && c->left > 0 && c->command->keys.first == 1 &&
           c->name.database < DATABASE_COUNT;
}

static void add_command(forecast_tally *tally, key_table *keys, call *c) {
    if (!has_key(c))
        return;
    forecast_key alone = {0};
    command_forecaster *own = command_functions_by_id[c->command->id].forecast;
    (own ? own : forecast_by_flags)(tally, c, select_key(keys, c, &alone));
}

/* Nearly every write: one command, whose size is all that it can add. */
static bool is_plain(call c, size_t size, size_t spare) {
    if (!has_key(&c))
        return true;
    call_take(&c);
    unsigned flags = c.command->flags;
    if (returns_value(c) || (flags & COMMAND_REPLACES && size > spare))
        return false;
    return !(flags & COMMAND_GROWS && command_functions_by_id[c.command->id].forecast);
}

static const char *refusal_of(const dataset *data, const forecast_tally *tally, size_t most_work) {
    if ((uint64_t)tally->peak > data->memory_limit)
        return ERROR_TOO_MUCH_GROWTH;
    if (tally->strings > keyspace_reply_limit(data))
        return ERROR_REPLY_TOO_LARGE;
    return tally->work > most_work ? ERROR_TOO_MUCH_WORK : NULL;
}

forecast dataset_forecast(dataset *data, const request *request, size_t spare, size_t most_work) {
    decoder in = {.rest = request->commands};
    call c = {.data = data};
    bool parsed = call_parse(&c, &in), alone = in.rest.size == 0;
    size_t size = request->flags & REQUEST_GROWS ? request->commands.size : 0;
    if (!parsed || (alone && is_plain(c, size, spare)))
        return (forecast){.growth = size};

    forecast_tally tally = {0};
    key_table keys = {0};
    if (!alone)
        grow_table(&keys);
    do
        add_command(&tally, &keys, &c);
    while (in.rest.size > 0 && call_parse(&c, &in));
    free(keys.slots);
    size_t reply =
        MIN(tally.strings + tally.elements, keyspace_reply_limit(data) + data->max_value);
    return (forecast){(size_t)tally.peak, reply,
                      alone ? NULL : refusal_of(data, &tally, most_work)};
}
