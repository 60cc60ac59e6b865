/* COPY and RENAME. A large value is shared, so neither takes longer for it. */
#include "childnode/commands/handlers.h"
#include "childnode/heap/work.h"

static void copy_item(call *target, const call *source) {
    call_commit(target,
                &(effect){EFFECT_COPY, .origin = source->name, .origin_item = source->item});
}

void run_rename(call *c) {
    call target = *c;
    if (!call_select(&target, call_take(c)) || (!c->item && !call_fail(c, ERROR_NO_SUCH_KEY)))
        return;
    bool replaces = c->command->id == COMMAND_RENAME;
    if (replaces)
        value_put_status(c->reply, "OK");
    else
        value_put_integer(c->reply, !target.item);
    if (target.item == c->item || (target.item && !replaces))
        return;
    copy_item(&target, c);
    call_delete(c);
}

static bool take_copy_options(call *c, uint8_t *database, bool *replaces) {
    *replaces = false;
    for (int64_t number; c->left > 0;) {
        if (call_take_word(c, "replace", 0)) {
            *replaces = true;
            continue;
        }
        if (!call_take_word(c, "db", 1))
            return call_fail(c, ERROR_SYNTAX);
        if (!call_take_integer(c, &number))
            return false;
        if (number < INT32_MIN || number > INT32_MAX)
            return call_fail(c, "ERR value is out of range, value must between -2147483648 and "
                                "2147483647");
        if (number < 0 || number >= DATABASE_COUNT)
            return call_fail(c, "ERR DB index is out of range");
        *database = (uint8_t)number;
    }
    return true;
}

void run_copy(call *c) {
    slice destination = call_take(c);
    call target = *c;
    bool replaces;
    if (!take_copy_options(c, &target.name.database, &replaces))
        return;
    if (target.name.database == c->name.database && slice_equal(destination, c->name.key)) {
        call_fail(c, "ERR source and destination objects are the same");
        return;
    }
    if (!call_select(&target, destination))
        return;
    bool applies = c->item && (!target.item || replaces);
    value_put_integer(c->reply, applies);
    if (applies)
        copy_item(&target, c);
}

void forecast_copy(forecast_tally *tally, call *c, forecast_key *key) {
    slice destination = call_take(c);
    bool is_copy = c->command->id == COMMAND_COPY, replaces;
    size_t name_size = c->name.key.size;
    if (!key->type || (is_copy && !take_copy_options(c, &c->name.database, &replaces)))
        return;
    forecast_key source = *key;
    forecast_elements all = forecast_some(c, key, UINT64_MAX);
    key->changed |= !is_copy;
    key->paid = is_copy ? key->paid : 0;
    /* What is not shared is copied, and a snapshot may have to send it. */
    size_t copied = MIN(source.size, source.type & KEY_TYPE_STRING ? LARGE_SIZE : 64 * KIB);
    tally->work += work_for_bytes(copied);
    tally->effects += copied;

    int64_t growth = tally->growth, peak = tally->peak;
    key = forecast_select(tally, c, destination);
    forecast_replace(tally, c, key, source.type, source.size, all);
    if (is_copy) {
        forecast_need_beside(tally, c, source.size, source.size);
        return;
    }
    /* RENAMENX may leave the value under either name, so to delete neither is sure to free it. */
    key->paid = c->command->id == COMMAND_RENAME ? source.paid : 0;
    tally->growth = growth + (int64_t)(destination.size - MIN(destination.size, name_size));
    tally->peak = MAX(peak, tally->growth);
}
