/* Redis's commands for keys of any type: presence, size and deadlines. */
#include "childnode/commands/handlers.h"

#include <stdio.h>

typedef struct {
    bool nx, xx, gt, lt;
} expire_conditions;

void run_del(call *c) {
    value_put_integer(c->reply, c->item != NULL);
    call_delete(c);
}

void run_exists(call *c) {
    value_put_integer(c->reply, c->item != NULL);
}

void run_type(call *c) {
    if (!c->item)
        value_put_status(c->reply, "none");
    else
        value_put_status(c->reply, key_type_name(item_key_type(c->item)));
}

/* For a subcommand, whose name is the first argument. */
static bool select_second(call *c) {
    call_take(c);
    return call_select(c, call_take(c));
}

void run_object_encoding(call *c) {
    if (!select_second(c))
        return;
    if (c->item)
        value_put_bytes(c->reply,
                        slice_of(data_type_of(c->item->kind)->encoding(&c->data->items, c->item)));
    else
        value_put_nil(c->reply);
}

/* It is exact, so any SAMPLES will do. */
void run_memory_usage(call *c) {
    if (!select_second(c))
        return;
    for (int64_t samples = 0; c->left > 0;) {
        bool is_option = call_take_word(c, "samples", 1);
        if (is_option && !call_take_integer(c, &samples))
            return;
        if (!is_option || samples < 0) {
            call_fail(c, ERROR_SYNTAX);
            return;
        }
    }
    if (c->item)
        value_put_integer(c->reply, (int64_t)item_cost(c->item));
    else
        value_put_nil(c->reply);
}

static time_form form_of(const call *c) {
    switch (c->command->id) {
    case COMMAND_EXPIRE:
    case COMMAND_TTL:
        return IN_SECONDS;
    case COMMAND_PEXPIRE:
    case COMMAND_PTTL:
        return IN_MILLIS;
    case COMMAND_EXPIREAT:
    case COMMAND_EXPIRETIME:
        return AT_SECONDS;
    default:
        return AT_MILLIS;
    }
}

static bool fail_unsupported(call *c, slice word) {
    char message[160];
    snprintf(message, sizeof message, "ERR Unsupported option %.*s", (int)MIN(word.size, 128),
             word.data);
    /* An error is one line of the protocol. */
    for (char *at = message; (at = strpbrk(at, "\r\n"));)
        *at = ' ';
    return call_fail(c, message);
}

static bool take_conditions(call *c, expire_conditions *only) {
    while (c->left > 0) {
        slice word = call_take(c);
        if (slice_is_word(word, "nx"))
            only->nx = true;
        else if (slice_is_word(word, "xx"))
            only->xx = true;
        else if (slice_is_word(word, "gt"))
            only->gt = true;
        else if (slice_is_word(word, "lt"))
            only->lt = true;
        else
            return fail_unsupported(c, word);
    }
    if (only->nx && (only->xx || only->gt || only->lt))
        return call_fail(c, "ERR NX and XX, GT or LT options at the same time are not compatible");
    if (only->gt && only->lt)
        return call_fail(c, "ERR GT and LT options at the same time are not compatible");
    return true;
}

static bool conditions_hold(expire_conditions only, millis current, millis proposed) {
    return !(only.nx && current != NO_DEADLINE) && !(only.xx && current == NO_DEADLINE) &&
           !(only.gt && proposed <= current) && !(only.lt && proposed >= current);
}

void run_expire(call *c) {
    slice time = call_take(c);
    expire_conditions only = {0};
    int64_t amount;
    millis deadline;
    if (!take_conditions(c, &only))
        return;
    if (!parse_redis_integer(time, &amount)) {
        call_fail(c, ERROR_NOT_INTEGER);
        return;
    }
    if (!call_deadline(c, amount, form_of(c), &deadline))
        return;
    bool applies = c->item && conditions_hold(only, item_deadline(c->item), deadline);
    value_put_integer(c->reply, applies);
    if (applies)
        call_set_deadline(c, deadline);
}

void run_ttl(call *c) {
    if (call_current_deadline(c) == NO_DEADLINE) {
        value_put_integer(c->reply, c->item ? -1 : -2);
        return;
    }
    time_form form = form_of(c);
    uint64_t time = (uint64_t)item_deadline(c->item) - (uint64_t)(form.absolute ? 0 : c->wall);
    uint64_t unit = (uint64_t)form.unit;
    value_put_integer(c->reply, (int64_t)((time + unit / 2) / unit));
}

void run_persist(call *c) {
    bool expires = call_current_deadline(c) != NO_DEADLINE;
    value_put_integer(c->reply, expires);
    if (expires)
        call_set_deadline(c, NO_DEADLINE);
}
