#include "childnode/commands/call.h"

#include "childnode/commands/fill_tokens.h"
#include "childnode/commands/numbers.h"
#include "childnode/heap/work.h"

#include <math.h>
#include <stdio.h>

/* From this size on, a value is better given to the kernel from where it lies. */
#define UNCOPIED_TAIL (32 * KIB)

bool call_parse(call *c, decoder *in) {
    decoder rest = *in;
    command_head head = request_take_command(&rest);
    c->command = command_by_id(head.id);
    c->name = (item_name){.database = head.database};
    c->left = head.argument_count;
    c->arguments = (decoder){.rest = request_take_arguments(&rest, c->left)};
    *in = rest;
    return !rest.failed;
}

bool call_has_right_arguments(const call *c) {
    if (c->command->combine != COMBINE_NONE)
        return c->left == (uint32_t)c->command->keys.step;
    return command_accepts(c->command, c->left) && command_keys_complete(c->command, c->left);
}

void call_reply_error(call *c, const char *message) {
    rope_truncate(c->values->bytes, c->reply_start);
    c->values->unsent = c->unsent_start;
    value_put_error(c->reply, message);
}

static bool fail_naming_command(call *c, const char *fault) {
    char message[96];
    snprintf(message, sizeof message, "ERR %s '%s' command", fault, c->command->name);
    return call_fail(c, message);
}

bool call_fail_arity(call *c) {
    return fail_naming_command(c, "wrong number of arguments for");
}

bool call_afford(call *c, uint64_t work) {
    if (work == 0 || c->data->work + work <= c->values->work_end) {
        c->data->work += work;
        return true;
    }
    c->values->refusal = ERROR_TOO_MUCH_WORK;
    return call_fail(c, ERROR_TOO_LONG);
}

int call_take_choice(call *c, const char *const *words, const char *error) {
    for (int i = 0; words[i]; i++)
        if (call_take_word(c, words[i], 0))
            return i;
    call_reply_error(c, error);
    return -1;
}

bool call_add_floats(call *c, long double a, long double b, char *text, slice *sum) {
    if (!isfinite(a + b))
        return call_fail(c, "ERR increment would produce NaN or Infinity");
    *sum = format_float(a + b, text);
    /* To read and write thousands of digits takes a millisecond. */
    return call_afford(c, sum->size < 64 ? 0 : sum->size / 2);
}

bool call_take_at_least(call *c, int64_t least, const char *error, int64_t *number) {
    return (parse_redis_integer(call_take(c), number) && *number >= least) || call_fail(c, error);
}

bool call_take_signed_count(call *c, int64_t *number) {
    return call_take_integer(c, number) &&
           (*number > INT64_MIN || call_fail(c, "ERR value is out of range, value must between "
                                                "-9223372036854775807 and 9223372036854775807"));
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
static bool counts_as_use(const command *what) {
    return what->types != KEY_TYPE_ANY ? what->id != COMMAND_STRLEN
                                       : what->flags & COMMAND_GROWS || what->id == COMMAND_TOUCH;
}

bool call_select(call *c, slice key) {
    if (key.size > KEY_MAX_SIZE)
        return call_fail(c, ERROR_KEY_TOO_LONG);
    item_name earlier = c->name;
    c->name = keyspace_name(c->data, earlier.database, key);
    uint32_t position = order_position(c->name.order);
    if (!arc_contains(c->span, position) ||
        (earlier.key.data && order_position(earlier.order) != position))
        return call_fail(c, ERROR_CROSSES_POSITIONS);

    /* Whether or not it changes anything: to delete an absent key is to invalidate it too. */
    if (c->data->hidden.items > 0 &&
        (c->command->flags & (COMMAND_WRITES | COMMAND_MINDS_FILL)) == COMMAND_WRITES)
        fill_token_void(c->data, &c->name, c->effects);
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
    return size <= c->data->settings.max_value || call_fail(c, ERROR_TOO_LARGE);
}

bool call_count_read(call *c) {
    if (c->item)
        c->data->hits++;
    else
        c->data->misses++;
    return c->item != NULL;
}

static void commit(call *c, effect *change) {
    change->name = c->name;
    change->source = change->source ? change->source : c->source;
    /* A value that is on loan is copied before it changes. */
    bool is_copied =
        change->kind == EFFECT_PATCH && c->item && blob_is_shared(item_source(c->item));
    size_t size = c->item && !is_copied ? item_stored_size(c->item) : 0;
    const item *base = change->origin_item ? change->origin_item : c->item;
    change->base = base ? item_version(base) : 0;
    c->item = keyspace_apply(c->data, change, c->item, c->effects);
    /* Bytes that came in the request are paid for already, by the time that it took to arrive. */
    if (c->item && !(change->origin_item && item_is_large(c->item)) &&
        item_stored_size(c->item) > size + change->bytes.size)
        c->data->work += work_for_bytes(item_stored_size(c->item) - size - change->bytes.size);
}

void call_commit(call *c, effect *change) {
    if (change->kind != EFFECT_DELETE && change->kind != EFFECT_DEADLINE)
        change->version = keyspace_next_version(c->data, c->wall);
    commit(c, change);
}

void call_commit_version(call *c, effect *change, uint64_t version) {
    change->version = version;
    c->data->version_clock = MAX(c->data->version_clock, version);
    commit(c, change);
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

bool call_patch(call *c, uint64_t offset, slice bytes) {
    if (offset + bytes.size > c->data->settings.max_value)
        return call_fail(c, ERROR_STRING_TOO_LARGE);
    if (!c->item && offset == 0) {
        call_put_string(c, bytes, NO_DEADLINE);
        return true;
    }
    if (!c->item)
        call_put_string(c, SLICE(""), NO_DEADLINE);
    call_commit(c, &(effect){.kind = EFFECT_PATCH, .offset = (uint32_t)offset, .bytes = bytes});
    return true;
}

void call_set_deadline(call *c, millis deadline) {
    if (deadline <= c->wall)
        call_delete(c);
    else if (deadline != item_deadline(c->item))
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
    value_put_head(c->reply, VALUE_BYTES, bytes.size);
    if (!has_room_for(c, bytes.size))
        return;
    if (c->values->tail && !source && bytes.size >= UNCOPIED_TAIL) {
        *c->values->tail = bytes;
        return;
    }
    rope_append(c->values->bytes, bytes, source);
    c->data->work += source ? 0 : bytes.size / (4 * KIB);
}

void call_reply_encoded(call *c, slice value) {
    c->data->work += value.size / (4 * KIB);
    if (has_room_for(c, value.size))
        buffer_append_slice(c->reply, value);
}

bool call_reply_text(call *c, value_type type, rope_run text) {
    reply_values *values = c->values;
    size_t size = VALUE_HEAD_SIZE + text.bytes.size;
    if (rope_size(values->bytes) + values->unsent + size >
        keyspace_reply_limit(c->data) + c->data->settings.max_value) {
        values->refusal = ERROR_REPLY_TOO_LARGE;
        return call_fail(c, ERROR_REPLY_TOO_LARGE);
    }
    if (!has_room_for(c, size))
        return true;
    value_put_head(c->reply, type, text.bytes.size);
    rope_append(values->bytes, text.bytes, text.source);
    c->data->work += text.source ? 0 : text.bytes.size / (4 * KIB);
    return true;
}
