/* Redis's list commands. A list that loses its last element is deleted. */
#include "childnode/commands/handlers.h"
#include "childnode/store/work.h"

typedef struct {
    uint32_t first, count;
} index_range;

static uint32_t current_length(const call *c) {
    return c->item ? list_length(c->item) : 0;
}

/* Takes two indexes, both included and negative from the end, and clips them to the list. */
static bool take_range(call *c, index_range *range) {
    int64_t first, last;
    if (!call_take_integer(c, &first) || !call_take_integer(c, &last) ||
        !call_expect(c, BLOCK_LIST))
        return false;
    int64_t length = current_length(c);
    first = first < 0 ? MAX(first + length, 0) : first;
    last = last < 0 ? last + length : MIN(last, length - 1);
    *range = first > last ? (index_range){0, 0}
                          : (index_range){(uint32_t)first, (uint32_t)(last - first + 1)};
    return true;
}

static void keep_only(call *c, index_range kept) {
    uint32_t length = current_length(c);
    if (kept.count == 0)
        call_delete(c);
    else if (kept.count < length)
        call_commit(c, &(effect){.kind = EFFECT_TRIM,
                                 .offset = kept.first,
                                 .count = length - kept.first - kept.count});
}

void run_push(call *c) {
    list_elements elements = {c->left, c->arguments.rest};
    if (!call_expect(c, BLOCK_LIST))
        return;
    if (!list_accepts(c->item, elements, c->data->max_value)) {
        call_fail(c, ERROR_TOO_LARGE);
        return;
    }
    call_commit(c, &(effect){.kind = c->item ? EFFECT_PUSH : EFFECT_LIST,
                             .deadline = NO_DEADLINE,
                             .end = c->command->id == COMMAND_LPUSH ? LIST_FRONT : LIST_BACK,
                             .elements = elements});
    value_put_integer(c->reply, current_length(c));
}

static bool take_pop_count(call *c, int64_t *count) {
    if (c->left > 1)
        return call_fail_arity(c);
    return (parse_redis_integer(call_take(c), count) && *count >= 0) ||
           call_fail(c, "ERR value is out of range, must be positive");
}

void run_pop(call *c) {
    bool as_array = c->left > 0;
    int64_t wanted = 1;
    if ((as_array && !take_pop_count(c, &wanted)) || !call_expect(c, BLOCK_LIST))
        return;
    if (!c->item) {
        (as_array ? value_put_nil_array : value_put_nil)(c->reply);
        return;
    }
    bool from_front = c->command->id == COMMAND_LPOP;
    uint32_t length = current_length(c), count = (uint32_t)MIN(wanted, length);
    if (as_array)
        value_put_array(c->reply, count);
    call_reply_elements(c, from_front ? 0 : length - 1, count, from_front ? 1 : -1);
    keep_only(c, (index_range){from_front ? count : 0, length - count});
}

void run_lrange(call *c) {
    index_range range;
    if (!take_range(c, &range))
        return;
    call_count_read(c);
    value_put_array(c->reply, range.count);
    call_reply_elements(c, range.first, range.count, 1);
}

void run_llen(call *c) {
    if (call_expect(c, BLOCK_LIST))
        value_put_integer(c->reply, current_length(c));
}

void run_lindex(call *c) {
    int64_t index = 0;
    if (!call_expect(c, BLOCK_LIST) || (call_count_read(c) && !call_take_integer(c, &index)))
        return;
    int64_t length = current_length(c);
    index += index < 0 ? length : 0;
    if (index >= 0 && index < length)
        call_reply_elements(c, (uint32_t)index, 1, 1);
    else
        value_put_nil(c->reply);
}

void run_lrem(call *c) {
    int64_t wanted;
    if (!call_take_integer(c, &wanted) || !call_expect(c, BLOCK_LIST))
        return;
    slice element = call_take(c);
    uint64_t magnitude = wanted < 0 ? -(uint64_t)wanted : (uint64_t)wanted;
    uint32_t most = wanted == 0 ? UINT32_MAX : (uint32_t)MIN(magnitude, UINT32_MAX);
    uint32_t count = c->item ? list_count_equal(c->item, element, most) : 0;
    c->data->work += c->item ? work_to_search(c->item->value_size) : 0;
    value_put_integer(c->reply, count);
    if (count == current_length(c))
        call_delete(c);
    else if (count > 0)
        call_commit(c, &(effect){.kind = EFFECT_REMOVE,
                                 .end = wanted < 0 ? LIST_BACK : LIST_FRONT,
                                 .count = count,
                                 .bytes = element});
}

void run_ltrim(call *c) {
    index_range kept;
    if (!take_range(c, &kept))
        return;
    keep_only(c, kept);
    value_put_status(c->reply, "OK");
}

/* Forecasts */

static size_t list_size(const forecast_key *key) {
    return key->type & KEY_TYPE_LIST ? key->size : 0;
}

void forecast_pop(forecast_tally *tally, call *c, forecast_key *key) {
    if (key->type & KEY_TYPE_LIST && !key->changed) {
        uint32_t length = list_length(c->item);
        int64_t wanted = call_take_integer_or(c, 1);
        uint32_t count = (uint32_t)MIN(MAX(wanted, 0), length);
        uint32_t first = c->command->id == COMMAND_LPOP ? 0 : length - count;
        tally->elements +=
            list_range_bytes(c->item, first, count) + (size_t)count * VALUE_HEAD_SIZE;
    } else if (key->type & KEY_TYPE_LIST && !key->popped) {
        tally->elements += key->size;
        key->popped = true;
    }
    key->changed = true;
}

void forecast_lrange(forecast_tally *tally, call *c, forecast_key *key) {
    int64_t first = call_take_integer_or(c, 0), last = call_take_integer_or(c, -1);
    /* An element takes four bytes at the least. */
    uint64_t count = key->size / 4;
    if ((first < 0) == (last < 0))
        count = last < first ? 0 : MIN(count, (uint64_t)last - (uint64_t)first + 1);
    tally->elements += list_size(key);
    tally->work += key->type & KEY_TYPE_LIST ? work_for_elements(count) : 0;
}

void forecast_lindex(forecast_tally *tally, call *c, forecast_key *key) {
    (void)c;
    tally->elements += list_size(key);
}

void forecast_lrem(forecast_tally *tally, call *c, forecast_key *key) {
    (void)c;
    tally->work += key->type & KEY_TYPE_LIST ? work_to_search(key->size) : 0;
    key->changed = true;
}

void forecast_ltrim(forecast_tally *tally, call *c, forecast_key *key) {
    (void)tally, (void)c;
    key->changed = true;
}
