/* What the HTTP API asks for: reads and writes that depend on an item's version, or on a fill
 * token.
 */
#include "childnode/commands/fill_tokens.h"
#include "childnode/commands/handlers.h"

static bool condition_matches(slice condition, const item *it) {
    decoder in = {.rest = condition};
    if (!it)
        return false;
    if (take_u8(&in) == CONDITION_ANY)
        return true;
    while (in.rest.size >= sizeof(uint64_t))
        if (take_u64(&in) == item_version(it))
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

/* Takes if_range and the range, and narrows `bytes` to that. */
static command_result take_range(call *c, slice *bytes) {
    slice condition = call_take(c);
    decoder range = {.rest = call_take(c)};
    if (range.rest.size == 0 || (condition.size > 0 && !condition_matches(condition, c->item)))
        return RESULT_DONE;
    uint64_t first = take_u64(&range), last = UINT64_MAX;
    if (range.rest.size > 0)
        last = take_u64(&range);
    else if (first > 0 && bytes->size == 0)
        return RESULT_DONE; /* no Content-Range can name all of nothing */
    else
        first = bytes->size - MIN(first, bytes->size);
    if (first >= bytes->size || last < first)
        return RESULT_BEYOND;
    *bytes = (slice){bytes->data + first, MIN(last, bytes->size - 1) - first + 1};
    return RESULT_PART;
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
    bool is_object = c->command->id == COMMAND_FETCH_OBJECT;
    slice whole = item_value(it), given = whole;
    if (is_object && result == RESULT_DONE)
        result = take_range(c, &given);
    value_put_array(c->reply, is_object ? 7 : 4);
    value_put_integer(c->reply, result);
    value_put_integer(c->reply, (int64_t)item_version(it));
    value_put_integer(c->reply,
                      item_deadline(it) == NO_DEADLINE ? -1 : item_deadline(it) - c->wall);
    if (is_object) {
        value_put_integer(c->reply, (int64_t)whole.size);
        value_put_integer(c->reply, given.data - whole.data);
        value_put_bytes(c->reply, item_headers(it));
    }
    if ((result == RESULT_DONE || result == RESULT_PART) && with_value)
        call_reply_value(c, given);
    else
        value_put_integer(c->reply, (int64_t)whole.size);
}

void run_store(call *c) {
    slice bytes = call_take(c);
    command_result result = take_conditions(c);
    uint64_t ttl, has_headers = false, token = 0;
    millis deadline = NO_DEADLINE;
    if (!call_take_number(c, &ttl) ||
        (c->left > 0 && (!call_take_number(c, &has_headers) || !call_take_number(c, &token))))
        return;
    bool minds_fill = c->command->flags & COMMAND_MINDS_FILL;
    if (minds_fill && !token)
        fill_token_void(c->data, &c->name, c->effects);
    slice headers = has_headers ? stored_headers(bytes) : (slice){bytes.data + bytes.size, 0};
    if (has_headers && (!headers.data || headers.size + sizeof(uint32_t) > LARGEST_HEADERS)) {
        call_fail(c, ERROR_SYNTAX);
        return;
    }
    if (!call_value_fits(c, (uint64_t)(headers.data - bytes.data)) ||
        (ttl > 0 && !call_lifetime(c, (int64_t)ttl, IN_MILLIS, &deadline)))
        return;
    if (token && token != fill_token_of(c->data, &c->name, c->wall))
        result = RESULT_OVERTAKEN;
    if (result == RESULT_DONE) {
        result = c->item ? RESULT_DONE : RESULT_CREATED;
        if (minds_fill && token)
            fill_token_void(c->data, &c->name, c->effects);
        call_commit(c, &(effect){has_headers ? EFFECT_OBJECT : EFFECT_STRING, .deadline = deadline,
                                 .bytes = bytes});
    }
    value_put_array(c->reply, 2);
    value_put_integer(c->reply, result);
    value_put_integer(c->reply, c->item ? (int64_t)item_version(c->item) : 0);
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

static fill_status fill_status_of(call *c, uint64_t early) {
    if (c->item && (item_deadline(c->item) == NO_DEADLINE ||
                    (uint64_t)(item_deadline(c->item) - c->wall) >= early))
        return FILL_PRESENT;
    return fill_token_of(c->data, &c->name, c->wall) ? FILL_TAKEN : FILL_OPEN;
}

void run_peek_fill(call *c) {
    value_put_integer(c->reply, fill_status_of(c, 0));
}

void run_claim_fill(call *c) {
    uint64_t token, duration, early;
    millis deadline;
    if (!call_take_number(c, &token) || !call_take_number(c, &duration) ||
        !call_take_number(c, &early) || !call_lifetime(c, (int64_t)duration, IN_MILLIS, &deadline))
        return;
    fill_status status = fill_status_of(c, early);
    if (status == FILL_OPEN)
        fill_token_grant(c->data, &c->name, token, deadline, c->effects);
    value_put_integer(c->reply, status == FILL_OPEN ? FILL_GRANTED : status);
}
