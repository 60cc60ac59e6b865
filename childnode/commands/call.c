#include "childnode/commands/call.h"

#include "childnode/store/work.h"

#include <stdio.h>

/* From this size on, a value is better given to the kernel from where it lies. */
#define UNCOPIED_TAIL (32 * KIB)

bool call_parse(call *c, decoder *in) {
    command_head head = request_take_command(in);
    c->command = command_by_id(head.id);
    c->name.database = head.database;
    c->left = head.argument_count;
    c->arguments = *in;
    for (uint32_t i = 0; i < c->left && !in->failed; i++)
        take_bytes(in);
    c->arguments.rest.size -= in->rest.size;
    return !in->failed;
}

bool call_fail(call *c, const char *message) {
    value_put_error(c->reply, message);
    return false;
}

static bool fail_naming_command(call *c, const char *fault) {
    char message[96];
    snprintf(message, sizeof message, "ERR %s '%s' command", fault, c->command->name);
    return call_fail(c, message);
}

bool call_fail_arity(call *c) {
    return fail_naming_command(c, "wrong number of arguments for");
}

bool parse_redis_integer(slice text, int64_t *number) {
    bool negative = text.size > 0 && text.data[0] == '-';
    size_t first = negative ? 1 : 0;
    if (text.size == first || (text.data[first] == '0' && text.size > 1))
        return false;
    /* Summed below zero, where there is room for INT64_MIN. */
    int64_t sum = 0;
    for (size_t i = first; i < text.size; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_sub_overflow(sum, digit, &sum))
            return false;
    }
    return !__builtin_mul_overflow(sum, negative ? 1 : -1, number);
}

bool call_take_integer(call *c, int64_t *number) {
    return parse_redis_integer(call_take(c), number) || call_fail(c, ERROR_NOT_INTEGER);
}

int64_t call_take_integer_or(call *c, int64_t otherwise) {
    int64_t number;
    return c->left > 0 && parse_redis_integer(call_take(c), &number) ? number : otherwise;
}

bool call_take_number(call *c, uint64_t *number) {
    decoder in = {.rest = call_take(c)};
    *number = take_u64(&in);
    return (!in.failed && in.rest.size == 0) || call_fail(c, ERROR_SYNTAX);
}

static bool fail_expire_time(call *c) {
    return fail_naming_command(c, "invalid expire time in");
}

bool call_deadline(call *c, int64_t amount, time_form form, millis *deadline) {
    if (__builtin_mul_overflow(amount, form.unit, deadline) ||
        __builtin_add_overflow(*deadline, form.absolute ? 0 : c->wall, deadline))
        return fail_expire_time(c);
    *deadline = MIN(*deadline, NO_DEADLINE - 1);
    return true;
}

bool call_lifetime(call *c, int64_t amount, time_form form, millis *deadline) {
    return amount > 0 ? call_deadline(c, amount, form, deadline) : fail_expire_time(c);
}

/* Asking after a key is no sign that its value is wanted. Nor is giving it a deadline, which many
 * clients do right after every write. */
static bool counts_as_use(const command *run) {
    return run->flags & (COMMAND_GROWS | COMMAND_RETURNS_VALUE) || run->id == COMMAND_TOUCH;
}

bool call_select(call *c, slice key) {
    if (key.size > KEY_MAX_SIZE)
        return call_fail(c, ERROR_KEY_TOO_LONG);
    c->name = keyspace_name(c->data, c->name.database, key);
    if (!arc_contains(c->span, order_position(c->name.order)))
        return call_fail(c, "CROSSSLOT Keys in request don't share a position");

    c->item = store_find(&c->data->items, &c->name);
    if (c->item && item_expired(c->item, c->wall)) {
        if (c->command->flags & COMMAND_WRITES) {
            c->data->expiries++;
            call_delete(c);
        }
        c->item = NULL;
    }
    if (c->item && counts_as_use(c->command))
        eviction_touch(&c->data->policy, c->item);
    return true;
}

bool call_expect(call *c, block_kind kind) {
    return !c->item || c->item->kind == kind || call_fail(c, ERROR_WRONG_TYPE);
}

bool call_value_fits(call *c, uint64_t size) {
    return size <= c->data->max_value || call_fail(c, ERROR_TOO_LARGE);
}

bool call_count_read(call *c) {
    if (c->item)
        c->data->hits++;
    else
        c->data->misses++;
    return c->item != NULL;
}

void call_commit(call *c, effect *change) {
    change->name = c->name;
    change->source = c->source;
    /* A value that is on loan is copied before it changes. */
    bool is_copied = change->kind == EFFECT_PATCH && blob_is_shared(item_source(c->item));
    size_t size = c->item && !is_copied ? c->item->value_size : 0;
    change->base = c->item ? c->item->version : 0;
    if (change->kind != EFFECT_DELETE && change->kind != EFFECT_DEADLINE)
        change->version = keyspace_next_version(c->data, c->wall);
    c->item = keyspace_apply(c->data, change, c->item, c->effects);
    /* Bytes that came in the request are paid for already, by the time that it took to arrive. */
    if (c->item && c->item->value_size > size + change->bytes.size)
        c->data->work += work_for_bytes(c->item->value_size - size - change->bytes.size);
}

void call_delete(call *c) {
    if (c->item)
        call_commit(c, &(effect){.kind = EFFECT_DELETE});
}

void call_put_string(call *c, slice bytes, millis deadline) {
    if (deadline <= c->wall)
        call_delete(c);
    else
        call_commit(c, &(effect){.kind = EFFECT_STRING, .deadline = deadline, .bytes = bytes});
}

void call_set_deadline(call *c, millis deadline) {
    if (deadline <= c->wall)
        call_delete(c);
    else if (deadline != c->item->deadline)
        call_commit(c, &(effect){.kind = EFFECT_DEADLINE, .deadline = deadline});
}

static bool has_room_for(const call *c, size_t size) {
    reply_values *values = c->values;
    if (values->unsent == 0 && rope_size(values->bytes) + size <= values->room)
        return true;
    values->unsent += size;
    return false;
}

void call_reply_value(call *c, slice bytes) {
    blob *source =
        blob_is_worth_sharing(item_source(c->item), bytes.size) ? item_source(c->item) : NULL;
    value_put_bytes_head(c->reply, bytes.size);
    if (!has_room_for(c, bytes.size))
        return;
    if (c->values->tail && !source && bytes.size >= UNCOPIED_TAIL) {
        *c->values->tail = bytes;
        return;
    }
    rope_append(c->values->bytes, bytes, source);
    c->data->work += source ? 0 : bytes.size / (4 * KIB);
}

/* A list changes in place, so its elements are never lent. */
void call_reply_elements(call *c, uint32_t first, uint32_t count, int direction) {
    if (count == 0)
        return;
    size_t bytes = list_range_bytes(c->item, direction > 0 ? first : first + 1 - count, count);
    c->data->work += 2 * work_for_elements(count) + bytes / (4 * KIB);
    if (!has_room_for(c, bytes + (size_t)count * VALUE_HEAD_SIZE))
        return;
    for (uint32_t i = 0; i < count; i++)
        value_put_bytes(c->reply, list_at(c->item, first + (uint32_t)direction * i));
}
