/* The commands that take elements from an end of a list or a sorted set. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"

static index_range at_end(const collection *from, list_end end, int64_t wanted) {
    uint32_t count = (uint32_t)MIN(wanted, from->count);
    return (index_range){end == LIST_FRONT ? 0 : from->count - count, count};
}

static bool pop(call *c, const collection *from, list_end end, index_range range) {
    element_parts parts = from->kind == BLOCK_LIST ? PART_MEMBER : PART_BOTH;
    return call_reply_range(c, from, range, end == LIST_BACK, parts) && call_cut(c, from, range);
}

static bool take_count(call *c, int64_t *count) {
    *count = 1;
    return c->left == 0 || call_take_at_least(c, 0, ERROR_NEGATIVE, count);
}

void run_pop(call *c) {
    bool as_array = c->left > 0;
    int64_t wanted;
    collection list;
    if ((c->left > 1 && !call_fail_arity(c)) || !take_count(c, &wanted) || !call_open(c, &list))
        return;
    if (!c->item) {
        (as_array ? value_put_nil_array : value_put_nil)(c->reply);
        return;
    }
    list_end end = c->command->id == COMMAND_LPOP ? LIST_FRONT : LIST_BACK;
    index_range range = at_end(&list, end, wanted);
    if (as_array)
        value_put_array(c->reply, range.count);
    pop(c, &list, end, range);
}

void run_zpop(call *c) {
    value_type shape = c->left > 0 ? VALUE_PAIRS : VALUE_ARRAY;
    int64_t wanted;
    collection set;
    if ((c->left > 1 && !call_fail(c, ERROR_SYNTAX)) || !take_count(c, &wanted) ||
        !call_open(c, &set))
        return;
    list_end end = c->command->id == COMMAND_ZPOPMIN ? LIST_FRONT : LIST_BACK;
    index_range range = at_end(&set, end, wanted);
    value_put_head(c->reply, shape, 2 * (size_t)range.count);
    pop(c, &set, end, range);
}

static bool take_end(call *c, list_end *end) {
    bool is_list = call_kind(c) == BLOCK_LIST;
    *end = call_take_word(c, is_list ? "left" : "min", 0) ? LIST_FRONT : LIST_BACK;
    return *end == LIST_FRONT || call_take_word(c, is_list ? "right" : "max", 0) ||
           call_fail(c, ERROR_SYNTAX);
}

typedef struct {
    uint32_t keys;
    list_end end;
    int64_t count;
} multi_pop;

/* Leaves the call at its first key. */
static bool take_multi_pop(call *c, multi_pop *asked) {
    if (!call_take_key_count(c, 1, ERROR_SYNTAX, &asked->keys))
        return false;
    call options = *c;
    for (uint32_t i = 0; i < asked->keys; i++)
        call_take(&options);
    asked->count = 1;
    return take_end(&options, &asked->end) &&
           (!call_take_word(&options, "count", 1) ||
            call_take_at_least(&options, 1, "ERR count should be greater than 0", &asked->count)) &&
           (options.left == 0 || call_fail(c, ERROR_SYNTAX));
}

/* Each pair is an array of its own, in RESP2 too. */
static void pop_pairs(call *c, const collection *set, list_end end, index_range range) {
    if (!call_afford(c, 4 * work_for_elements(range.count)))
        return;
    collection_cursor cursor;
    cursor_open(&cursor, set, end == LIST_BACK ? set->count - 1 : 0, end == LIST_BACK);
    for (uint32_t i = 0; i < range.count; i++) {
        value_put_array(c->reply, 2);
        if (!call_reply_element(c, set, cursor_next(&cursor), PART_BOTH))
            return;
    }
    call_cut(c, set, range);
}

void run_multi_pop(call *c) {
    multi_pop asked;
    collection from = {0};
    if (!take_multi_pop(c, &asked))
        return;
    for (uint32_t i = 0; i < asked.keys && from.count == 0; i++)
        if (!call_select(c, call_take(c)) || !call_open(c, &from))
            return;
    if (from.count == 0) {
        value_put_nil_array(c->reply);
        return;
    }
    index_range range = at_end(&from, asked.end, asked.count);
    value_put_array(c->reply, 2);
    value_put_bytes(c->reply, c->name.key);
    value_put_array(c->reply, range.count);
    if (from.kind == BLOCK_LIST)
        pop(c, &from, asked.end, range);
    else
        pop_pairs(c, &from, asked.end, range);
}

static bool take_ends(call *c, list_end *from, list_end *to) {
    *from = LIST_BACK;
    *to = LIST_FRONT;
    return c->command->id == COMMAND_RPOPLPUSH || (take_end(c, from) && take_end(c, to));
}

/* It pushes first, so that a list of one element can be turned without losing its deadline. */
void run_lmove(call *c) {
    call target = *c;
    list_end from_end, to_end;
    collection from, to;
    if (!call_select(&target, call_take(c)) || !take_ends(c, &from_end, &to_end) ||
        !call_open(c, &from))
        return;
    if (!c->item) {
        value_put_nil(c->reply);
        return;
    }
    element moved;
    collection_at(&from, at_end(&from, from_end, 1).first, &moved);
    effect push = {.end = to_end, .texts = call_gather(c)};
    gather_text(&push.texts, moved.member);
    if (!call_open(&target, &to) || !call_may_add(&target, &to, &push.texts) ||
        !call_reply_text(c, VALUE_BYTES, moved.member))
        return;
    call *source = target.item == c->item ? &target : c;
    call_add(&target, &push);
    call_open(source, &from);
    call_cut(source, &from, at_end(&from, from_end, 1));
}

/* Forecasts */

static void count_popped(forecast_tally *tally, const call *c, forecast_elements popped) {
    forecast_return(tally, c, popped);
    if (call_kind(c) != BLOCK_LIST)
        tally->work += 3 * popped.count + popped.bytes / (2 * KIB);
}

/* Exact if it can be: one wide element would otherwise make every pop ask for room. */
static forecast_elements most_popped(call *c, forecast_key *key, list_end end, int64_t wanted) {
    if (!(key->type & c->command->types) || wanted <= 0)
        return (forecast_elements){0};
    if (key->changed || call_kind(c) == BLOCK_SET) {
        forecast_elements most = forecast_some(c, key, (uint64_t)wanted);
        most.bytes = MIN(most.bytes, forecast_some(c, key, UINT64_MAX).bytes - key->popped);
        key->popped += most.bytes;
        return most;
    }
    collection from = collection_of(&c->data->items, call_kind(c), key->item);
    index_range range = at_end(&from, end, wanted);
    if (range.count > WORK_SLICE)
        return forecast_some(c, key, range.count);
    forecast_elements exact = {.count = range.count};
    collection_cursor cursor;
    cursor_open(&cursor, &from, range.first, false);
    for (uint32_t i = 0; i < range.count; i++) {
        size_t size = cursor_next(&cursor)->member.bytes.size;
        exact.bytes += size;
        exact.widest = MAX(exact.widest, size);
    }
    return exact;
}

void forecast_pop(forecast_tally *tally, call *c, forecast_key *key) {
    command_id id = c->command->id;
    list_end end = id == COMMAND_LPOP || id == COMMAND_ZPOPMIN ? LIST_FRONT : LIST_BACK;
    count_popped(tally, c, most_popped(c, key, end, call_take_integer_or(c, 1)));
    key->changed = true;
}

void forecast_multi_pop(forecast_tally *tally, call *c, forecast_key *key) {
    multi_pop asked;
    bool is_certain = !take_multi_pop(c, &asked);
    for (uint32_t i = 0; !is_certain && i < asked.keys; i++) {
        key = forecast_select(tally, c, call_take(c));
        count_popped(tally, c, most_popped(c, key, asked.end, asked.count));
        is_certain = key->item && !key->changed && !item_expired(key->item, c->wall);
        key->changed = true;
    }
}

/* For SMOVE too, whose member is its last argument. */
void forecast_move(forecast_tally *tally, call *c, forecast_key *key) {
    slice destination = call_take(c);
    forecast_elements moved = {1, c->arguments.rest.size, c->arguments.rest.size};
    list_end from, to;
    if (call_kind(c) == BLOCK_LIST && take_ends(c, &from, &to)) {
        moved = most_popped(c, key, from, 1);
        forecast_return(tally, c, moved);
        tally->effects += moved.bytes;
    }
    key->changed = true;
    forecast_add(tally, c, forecast_select(tally, c, destination), moved);
}
