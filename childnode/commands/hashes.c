/* The commands that only hashes have. */
#include "childnode/commands/collection_call.h"
#include "childnode/commands/handlers.h"
#include "childnode/commands/numbers.h"

#include <math.h>

static bool put_fields(call *c, const collection *hash, text_list fields) {
    if (!call_may_add(c, hash, &fields))
        return false;
    call_add(c, &(effect){.texts = fields});
    return true;
}

static bool put_field(call *c, const collection *hash, slice field, slice text) {
    text_list pair = call_gather(c);
    gather_text(&pair, (rope_run){field, c->source});
    gather_text(&pair, (rope_run){text, NULL});
    return put_fields(c, hash, pair);
}

void run_hset(call *c) {
    collection hash;
    if (c->left % 2) {
        call_fail_arity(c);
        return;
    }
    if (!call_open(c, &hash) || !put_fields(c, &hash, call_rest(c)))
        return;
    if (c->command->id == COMMAND_HMSET)
        value_put_status(c->reply, "OK");
    else
        value_put_integer(c->reply, call_length(c) - hash.count);
}

void run_hsetnx(call *c) {
    collection hash;
    if (!call_open(c, &hash))
        return;
    bool is_new = !collection_find(&hash, call_peek(c), NULL);
    if (!is_new || put_fields(c, &hash, call_rest(c)))
        value_put_integer(c->reply, is_new);
}

void run_hstrlen(call *c) {
    collection hash;
    element found;
    if (!call_open(c, &hash))
        return;
    bool has_it = collection_find(&hash, call_take(c), &found);
    value_put_integer(c->reply, has_it ? (int64_t)found.value.bytes.size : 0);
}

void run_hincrby(call *c) {
    slice field = call_take(c);
    int64_t by, number = 0;
    collection hash;
    element found;
    digits room;
    if (!call_take_integer(c, &by) || !call_open(c, &hash))
        return;
    if (collection_find(&hash, field, &found) && !parse_redis_integer(found.value.bytes, &number))
        call_fail(c, "ERR hash value is not an integer");
    else if (__builtin_add_overflow(number, by, &number))
        call_fail(c, ERROR_OVERFLOW);
    else if (put_field(c, &hash, field, spell_integer(number, &room)))
        value_put_integer(c->reply, number);
}

static bool take_increment(call *c, long double *by) {
    if (!parse_float(call_take(c), by))
        return call_fail(c, ERROR_NOT_FLOAT);
    return isfinite(*by) || call_fail(c, "ERR value is NaN or Infinity");
}

void run_hincrbyfloat(call *c) {
    slice field = call_take(c);
    long double by, number = 0;
    collection hash;
    element found;
    if (!take_increment(c, &by) || !call_open(c, &hash))
        return;
    if (collection_find(&hash, field, &found) && !parse_float(found.value.bytes, &number)) {
        call_fail(c, "ERR hash value is not a float");
        return;
    }
    char text[FLOAT_TEXT_SIZE];
    slice sum;
    if (call_add_floats(c, number, by, text, &sum) && put_field(c, &hash, field, sum))
        value_put_bytes(c->reply, sum);
}
