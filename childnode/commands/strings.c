/* Redis's string commands. Where several things are wrong, the checks come in Redis's order. */
#include "childnode/commands/handlers.h"

enum {
    OPTION_NX = 1 << 0,
    OPTION_XX = 1 << 1,
    OPTION_GET = 1 << 2,
    OPTION_KEEPTTL = 1 << 3,
    OPTION_PERSIST = 1 << 4,
    OPTION_EX = 1 << 5,
    OPTION_PX = 1 << 6,
    OPTION_EXAT = 1 << 7,
    OPTION_PXAT = 1 << 8,

    OPTIONS_PRESENCE = OPTION_NX | OPTION_XX,
    OPTIONS_TIMED = OPTION_EX | OPTION_PX | OPTION_EXAT | OPTION_PXAT,
    OPTIONS_DEADLINE = OPTIONS_TIMED | OPTION_KEEPTTL | OPTION_PERSIST,
};

typedef struct {
    const char *name;
    unsigned flag;
    unsigned group; /* of which only one may be given, though it may be repeated */
    time_form form;
} string_option;

static const string_option string_options[] = {
    {"ex", OPTION_EX, OPTIONS_DEADLINE, {1000, false}},
    {"px", OPTION_PX, OPTIONS_DEADLINE, {1, false}},
    {"exat", OPTION_EXAT, OPTIONS_DEADLINE, {1000, true}},
    {"pxat", OPTION_PXAT, OPTIONS_DEADLINE, {1, true}},
    {"keepttl", OPTION_KEEPTTL, OPTIONS_DEADLINE, {0}},
    {"persist", OPTION_PERSIST, OPTIONS_DEADLINE, {0}},
    {"nx", OPTION_NX, OPTIONS_PRESENCE, {0}},
    {"xx", OPTION_XX, OPTIONS_PRESENCE, {0}},
    {"get", OPTION_GET, OPTION_GET, {0}},
};

typedef struct {
    unsigned flags;
    slice time;
    time_form form;
} given_options;

static const string_option *find_option(slice word) {
    for (size_t i = 0; i < COUNT_OF(string_options); i++)
        if (slice_is_word(word, string_options[i].name))
            return &string_options[i];
    return NULL;
}

static bool take_options(call *c, unsigned allowed, given_options *given) {
    *given = (given_options){0};
    while (c->left > 0) {
        const string_option *next = find_option(call_take(c));
        if (!next || !(next->flag & allowed) || given->flags & next->group & ~next->flag ||
            (next->flag & OPTIONS_TIMED && c->left == 0))
            return call_fail(c, ERROR_SYNTAX);
        given->flags |= next->flag;
        if (next->flag & OPTIONS_TIMED) {
            given->time = call_take(c);
            given->form = next->form;
        }
    }
    return true;
}

/* Leaves `deadline` alone unless an option speaks of it. */
static bool read_deadline(call *c, const given_options *given, millis *deadline) {
    if (given->flags & OPTION_KEEPTTL)
        *deadline = call_current_deadline(c);
    if (given->flags & OPTION_PERSIST)
        *deadline = NO_DEADLINE;
    if (!(given->flags & OPTIONS_TIMED))
        return true;
    int64_t amount;
    if (!parse_redis_integer(given->time, &amount))
        return call_fail(c, ERROR_NOT_INTEGER);
    return call_lifetime(c, amount, given->form, deadline);
}

/* Replies with the string or nil. False if the item is something else. */
static bool reply_with_string(call *c) {
    if (!call_expect(c, BLOCK_STRING))
        return false;
    if (call_count_read(c))
        call_reply_value(c, item_value(c->item));
    else
        value_put_nil(c->reply);
    return true;
}

static size_t current_size(const call *c) {
    return c->item ? item_value(c->item).size : 0;
}

void run_get(call *c) {
    reply_with_string(c);
}

void run_mget(call *c) {
    if (c->item && c->item->kind != BLOCK_STRING)
        c->item = NULL;
    reply_with_string(c);
}

void run_getdel(call *c) {
    if (reply_with_string(c))
        call_delete(c);
}

void run_getex(call *c) {
    given_options given;
    millis deadline = call_current_deadline(c);
    if (!take_options(c, OPTIONS_TIMED | OPTION_PERSIST, &given) || !call_expect(c, BLOCK_STRING) ||
        (c->item && !read_deadline(c, &given, &deadline)))
        return;
    reply_with_string(c);
    if (c->item)
        call_set_deadline(c, deadline);
}

void run_strlen(call *c) {
    if (call_expect(c, BLOCK_STRING))
        value_put_integer(c->reply, (int64_t)current_size(c));
}

void run_getrange(call *c) {
    int64_t first, last;
    if (!call_take_integer(c, &first) || !call_take_integer(c, &last) ||
        !call_expect(c, BLOCK_STRING))
        return;
    slice whole = call_count_read(c) ? item_value(c->item) : SLICE("");
    int64_t size = (int64_t)whole.size;
    bool reversed = first < 0 && last < 0 && first > last;
    first = first < 0 ? MAX(first + size, 0) : first;
    last = MIN(last < 0 ? MAX(last + size, 0) : last, size - 1);
    if (reversed || first > last)
        value_put_bytes(c->reply, SLICE(""));
    else
        call_reply_value(c, (slice){whole.data + first, (size_t)(last - first + 1)});
}

static void set_with(call *c, slice bytes, const given_options *given) {
    millis deadline = NO_DEADLINE;
    if (!read_deadline(c, given, &deadline) || !call_value_fits(c, bytes.size))
        return;
    bool allowed = !(given->flags & (c->item ? OPTION_NX : OPTION_XX));
    if (given->flags & OPTION_GET)
        allowed &= reply_with_string(c);
    else if (allowed)
        value_put_status(c->reply, "OK");
    else
        value_put_nil(c->reply);
    if (allowed)
        call_put_string(c, bytes, deadline);
}

void run_set(call *c) {
    slice bytes = call_take(c);
    given_options given;
    if (take_options(c, ~(unsigned)OPTION_PERSIST, &given))
        set_with(c, bytes, &given);
}

void run_setex(call *c) {
    given_options given = {.flags = OPTION_EX, .time = call_take(c)};
    given.form = c->command->id == COMMAND_SETEX ? IN_SECONDS : IN_MILLIS;
    set_with(c, call_take(c), &given);
}

void run_getset(call *c) {
    set_with(c, call_take(c), &(given_options){.flags = OPTION_GET});
}

void run_setnx(call *c) {
    slice bytes = call_take(c);
    if (!call_value_fits(c, bytes.size))
        return;
    value_put_integer(c->reply, !c->item);
    if (!c->item)
        call_put_string(c, bytes, NO_DEADLINE);
}

void run_msetnx(call *c) {
    call writing = *c;
    bool all_absent = true;
    for (;;) {
        all_absent &= !c->item;
        if (!call_value_fits(c, call_take(c).size))
            return;
        if (c->left == 0)
            break;
        if (!call_select(c, call_take(c)))
            return;
    }
    value_put_integer(c->reply, all_absent);
    if (!all_absent)
        return;
    do
        call_put_string(&writing, call_take(&writing), NO_DEADLINE);
    while (writing.left > 0 && call_select(&writing, call_take(&writing)));
}

static void write_at(call *c, uint64_t offset, slice bytes) {
    if (call_patch(c, offset, bytes))
        value_put_integer(c->reply, (int64_t)current_size(c));
}

void run_append(call *c) {
    if (call_expect(c, BLOCK_STRING))
        write_at(c, current_size(c), call_take(c));
}

void run_setrange(call *c) {
    int64_t offset;
    if (!call_take_integer(c, &offset))
        return;
    slice bytes = call_take(c);
    if (offset < 0)
        call_fail(c, "ERR offset is out of range");
    else if (bytes.size == 0)
        run_strlen(c);
    else if (call_expect(c, BLOCK_STRING))
        write_at(c, (uint64_t)offset, bytes);
}

void forecast_getrange(forecast_tally *tally, call *c, forecast_key *key) {
    int64_t first = call_take_integer_or(c, 0), last = call_take_integer_or(c, -1);
    int64_t size = (int64_t)key->size;
    first = first < 0 ? MAX(first + size, 0) : first;
    last = last < 0 ? last + size : MIN(last, size);
    tally->strings += key->type & KEY_TYPE_STRING && first <= last ? (size_t)(last - first + 1) : 0;
}

void forecast_setrange(forecast_tally *tally, call *c, forecast_key *key) {
    int64_t offset = call_take_integer_or(c, -1);
    size_t size = c->left > 0 ? call_take(c).size : 0;
    if (offset >= 0 && size > 0)
        forecast_patch(tally, c, key, (uint64_t)offset + size);
}
