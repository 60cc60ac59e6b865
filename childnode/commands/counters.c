/* Arithmetic on strings that hold numbers. */
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"

static void add(call *c, int64_t by, int64_t at_least, millis deadline) {
    int64_t number = 0;
    if (!call_expect(c, BLOCK_STRING))
        return;
    if (c->item && !parse_redis_integer(item_value(c->item), &number)) {
        call_fail(c, ERROR_NOT_INTEGER);
        return;
    }
    if (__builtin_add_overflow(number, by, &number)) {
        call_fail(c, ERROR_OVERFLOW);
        return;
    }
    number = MAX(number, at_least);
    digits room;
    slice text = spell_integer(number, &room);
    if (!call_value_fits(c, text.size))
        return;
    call_put_string(c, text, deadline);
    value_put_integer(c->reply, number);
}

void run_incr(call *c) {
    add(c, c->command->id == COMMAND_INCR ? 1 : -1, INT64_MIN, call_current_deadline(c));
}

void run_incrby(call *c) {
    int64_t by;
    if (!call_take_integer(c, &by))
        return;
    if (c->command->id == COMMAND_DECRBY && __builtin_sub_overflow(0, by, &by))
        call_fail(c, "ERR decrement would overflow");
    else
        add(c, by, INT64_MIN, call_current_deadline(c));
}

void run_counter(call *c) {
    uint64_t by, at_least, ttl;
    millis deadline = call_current_deadline(c);
    if (call_take_number(c, &by) && call_take_number(c, &at_least) && call_take_number(c, &ttl) &&
        (ttl == 0 || call_lifetime(c, (int64_t)ttl, IN_MILLIS, &deadline)))
        add(c, (int64_t)by, (int64_t)at_least, deadline);
}

void run_incrbyfloat(call *c) {
    long double number = 0, by;
    if (!call_expect(c, BLOCK_STRING))
        return;
    if ((c->item && !parse_float(item_value(c->item), &number)) ||
        !parse_float(call_take(c), &by)) {
        call_fail(c, ERROR_NOT_FLOAT);
        return;
    }
    char text[FLOAT_TEXT_SIZE];
    slice sum;
    if (!call_add_floats(c, number, by, text, &sum) || !call_value_fits(c, sum.size))
        return;
    call_put_string(c, sum, call_current_deadline(c));
    value_put_bytes(c->reply, sum);
}
