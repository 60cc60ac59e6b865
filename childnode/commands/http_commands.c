/* What the HTTP API asks for: reads and writes that depend on an item's version. */
#include "childnode/commands/handlers.h"

static bool condition_matches(slice condition, const item *it) {
    decoder in = {.rest = condition};
    if (!it)
        return false;
    if (take_u8(&in) == CONDITION_ANY)
        return true;
    while (in.rest.size >= sizeof it->version)
        if (take_u64(&in) == it->version)
            return true;
    return false;
}

/* Takes both conditions. If-Match is judged first, as HTTP says. */
static command_result take_conditions(call *c) {
    slice match = call_take(c), none_match = call_take(c);
    if (match.size > 0 && !condition_matches(match, c->item))
        return RESULT_FAILED;
    if (none_match.size > 0 && condition_matches(none_match, c->item))
        return c->command->flags & COMMAND_WRITES ? RESULT_FAILED : RESULT_UNCHANGED;
    return RESULT_DONE;
}

void run_fetch(call *c) {
    command_result result = take_conditions(c);
    uint64_t with_value;
    if (!call_take_number(c, &with_value) || !call_expect(c, BLOCK_STRING))
        return;
    if (!call_count_read(c)) {
        value_put_nil(c->reply);
        return;
    }
    const item *it = c->item;
    value_put_array(c->reply, 4);
    value_put_integer(c->reply, result);
    value_put_integer(c->reply, (int64_t)it->version);
    value_put_integer(c->reply, it->deadline == NO_DEADLINE ? -1 : it->deadline - c->wall);
    if (result == RESULT_DONE && with_value)
        call_reply_value(c, item_value(it));
    else
        value_put_integer(c->reply, it->value_size);
}

void run_store(call *c) {
    slice bytes = call_take(c);
    command_result result = take_conditions(c);
    uint64_t ttl;
    millis deadline = NO_DEADLINE;
    if (!call_take_number(c, &ttl) || !call_value_fits(c, bytes.size) ||
        (ttl > 0 && !call_lifetime(c, (int64_t)ttl, IN_MILLIS, &deadline)))
        return;
    if (result == RESULT_DONE) {
        result = c->item ? RESULT_DONE : RESULT_CREATED;
        call_put_string(c, bytes, deadline);
    }
    value_put_array(c->reply, 2);
    value_put_integer(c->reply, result);
    value_put_integer(c->reply, c->item ? (int64_t)c->item->version : 0);
}

void run_remove(call *c) {
    command_result result = take_conditions(c);
    if (!c->item) {
        value_put_nil(c->reply);
        return;
    }
    if (result == RESULT_DONE)
        call_delete(c);
    value_put_integer(c->reply, result);
}
