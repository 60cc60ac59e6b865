/* Strings as arrays of bits. */
#include "childnode/commands/bit_offset.h"
#include "childnode/commands/handlers.h"
#include "childnode/heap/work.h"

/* From one bit up to, and without, another. */
typedef struct {
    uint64_t from, to;
} bit_range;

static bool take_bit(call *c, bool *bit) {
    slice text = call_take(c);
    *bit = slice_equal(text, SLICE("1"));
    return *bit || slice_equal(text, SLICE("0")) ||
           call_fail(c, "ERR bit is not an integer or out of range");
}

void run_setbit(call *c) {
    uint64_t offset;
    bool bit;
    if (!call_take_bit_offset(c, 0, &offset) || !take_bit(c, &bit) || !call_expect(c, BLOCK_STRING))
        return;
    slice bytes = call_bits(c);
    bool old = bit_at(bytes, offset), is_inside = offset / 8 < bytes.size;
    char byte = (char)((is_inside ? bytes.data[offset / 8] : 0) ^ (old != bit) << (7 - offset % 8));
    if ((is_inside && old == bit) || call_patch(c, offset / 8, (slice){&byte, 1}))
        value_put_integer(c->reply, old);
}

void forecast_setbit(forecast_tally *tally, call *c, forecast_key *key) {
    uint64_t offset;
    if (call_take_bit_offset(c, 0, &offset))
        forecast_patch(tally, c, key, offset / 8 + 1);
}

void run_getbit(call *c) {
    uint64_t offset;
    if (!call_take_bit_offset(c, 0, &offset) || !call_expect(c, BLOCK_STRING))
        return;
    call_count_read(c);
    value_put_integer(c->reply, bit_at(call_bits(c), offset));
}

/* How many bits an index counts. */
static bool take_unit(call *c, int64_t *unit) {
    *unit = call_take_word(c, "bit", 0) ? 1 : 8;
    return *unit == 1 || c->left == 0 || call_take_word(c, "byte", 0) || call_fail(c, ERROR_SYNTAX);
}

/* As GETRANGE clips. */
static bit_range clip_bits(slice bytes, int64_t first, int64_t last, int64_t unit) {
    int64_t size = (int64_t)bytes.size * 8 / unit;
    first = first < 0 ? MAX(first + size, 0) : first;
    last = MIN(last < 0 ? MAX(last + size, 0) : last, size - 1);
    return first > last ? (bit_range){0, 0}
                        : (bit_range){(uint64_t)(first * unit), (uint64_t)((last + 1) * unit)};
}

static bool starts_word(bit_range range) {
    return range.from % 8 == 0 && range.to - range.from >= 64;
}

static uint64_t word_at(slice bytes, uint64_t offset) {
    uint64_t word;
    memcpy(&word, bytes.data + offset / 8, sizeof word);
    return word;
}

static bool afford_range(call *c, bit_range range) {
    return call_afford(c, (range.to - range.from) / 8 / KIB);
}

static bool take_counted_range(call *c, slice bytes, bit_range *range) {
    int64_t first = 0, last = -1, unit;
    if (c->left == 1 || c->left > 3)
        return call_fail(c, ERROR_SYNTAX);
    if (c->left > 0 && (!call_take_integer(c, &first) || !call_take_integer(c, &last)))
        return false;
    *range = (bit_range){0, 0};
    if (first < 0 && first > last)
        return true;
    if (!take_unit(c, &unit))
        return false;
    *range = clip_bits(bytes, first, last, unit);
    return afford_range(c, *range);
}

void run_bitcount(call *c) {
    bit_range range = {0, 0};
    if (!call_expect(c, BLOCK_STRING) ||
        (call_count_read(c) && !take_counted_range(c, call_bits(c), &range)))
        return;
    int64_t count = 0;
    for (slice bytes = call_bits(c); range.from < range.to;) {
        bool is_word = starts_word(range);
        count +=
            is_word ? __builtin_popcountll(word_at(bytes, range.from)) : bit_at(bytes, range.from);
        range.from += is_word ? 64 : 1;
    }
    value_put_integer(c->reply, count);
}

static bool take_searched_range(call *c, slice bytes, bit_range *range) {
    int64_t first = 0, last = -1, unit;
    if (c->left > 3)
        return call_fail(c, ERROR_SYNTAX);
    if (c->left > 0 && !call_take_integer(c, &first))
        return false;
    call end = *c;
    if (c->left > 0)
        call_take(c);
    if (!take_unit(c, &unit) || (end.left > 0 && !call_take_integer(&end, &last)))
        return false;
    *range = clip_bits(bytes, first, last, unit);
    return afford_range(c, *range);
}

void run_bitpos(call *c) {
    int64_t bit;
    if (!call_take_integer(c, &bit) ||
        (bit != 0 && bit != 1 && !call_fail(c, "ERR The bit argument must be 1 or 0.")) ||
        !call_expect(c, BLOCK_STRING))
        return;
    if (!call_count_read(c)) {
        value_put_integer(c->reply, -bit);
        return;
    }
    bool has_end = c->left > 1;
    slice bytes = call_bits(c);
    bit_range range;
    if (!take_searched_range(c, bytes, &range))
        return;
    while (range.from < range.to && bit_at(bytes, range.from) != bit)
        range.from +=
            starts_word(range) && word_at(bytes, range.from) == (bit ? 0 : UINT64_MAX) ? 64 : 1;
    /* Without an end, a string is taken to go on with zeros. */
    bool is_found = range.from < range.to || (range.to > 0 && !bit && !has_end);
    value_put_integer(c->reply, is_found ? (int64_t)range.from : -1);
}

void forecast_bit_search(forecast_tally *tally, call *c, forecast_key *key) {
    (void)c;
    tally->work += key->type & KEY_TYPE_STRING ? key->size / KIB : 0;
}

typedef enum {
    BITS_AND,
    BITS_OR,
    BITS_XOR,
    BITS_NOT,
} bit_operation;

static bool take_operation(call *c, bit_operation *operation) {
    static const char *const names[] = {"and", "or", "xor", "not", NULL};
    int chosen = call_take_choice(c, names, ERROR_SYNTAX);
    *operation = (bit_operation)chosen;
    return chosen >= 0 && (chosen != BITS_NOT || c->left == 2 ||
                           call_fail(c, "ERR BITOP NOT must be called with a single source key."));
}

static void merge_word(bit_operation operation, char *into, const char *from, size_t size) {
    uint64_t result = 0, next = 0;
    memcpy(&result, into, size);
    memcpy(&next, from, size);
    result = operation == BITS_AND  ? result & next
             : operation == BITS_OR ? result | next
                                    : result ^ next;
    memcpy(into, &result, size);
}

static void merge(bit_operation operation, buffer *result, slice source) {
    size_t at = 0;
    for (; at + sizeof(uint64_t) <= source.size; at += sizeof(uint64_t))
        merge_word(operation, result->memory + at, source.data + at, sizeof(uint64_t));
    merge_word(operation, result->memory + at, source.data + at, source.size - at);
    if (operation == BITS_AND)
        memset(result->memory + source.size, 0, buffer_size(result) - source.size);
}

void run_bitop(call *c) {
    bit_operation operation;
    if (!take_operation(c, &operation) || !call_select(c, call_take(c)))
        return;
    size_t size = 0;
    for (call source = *c; source.left > 0; size = MAX(size, call_bits(&source).size))
        if (!call_select(&source, call_take(&source)) || !call_expect(&source, BLOCK_STRING))
            return;
    if (!call_afford(c, (c->left + 1) * work_for_bytes(size)))
        return;
    value_put_integer(c->reply, (int64_t)size);
    if (size == 0) {
        call_delete(c);
        return;
    }
    /* NOT is an XOR with ones. */
    buffer result = {0};
    memset(buffer_reserve(&result, size), operation == BITS_AND || operation == BITS_NOT ? 0xff : 0,
           size);
    buffer_commit(&result, size);
    for (call source = *c; source.left > 0 && call_select(&source, call_take(&source));)
        merge(operation, &result, call_bits(&source));
    slice bytes = buffer_slice(&result);
    blob *holder = blob_adopt(&result);
    call_commit(
        c, &(effect){EFFECT_STRING, .deadline = NO_DEADLINE, .bytes = bytes, .source = holder});
    blob_release(holder);
}

void forecast_bitop(forecast_tally *tally, call *c, forecast_key *key) {
    call_take(c);
    slice destination = call_take(c);
    size_t size = 0, count = c->left;
    while (c->left > 0) {
        key = forecast_select(tally, c, call_take(c));
        size = MAX(size, key->type & KEY_TYPE_STRING ? key->size : 0);
    }
    tally->work += (count + 1) * work_for_bytes(size);
    tally->effects += size;
    forecast_replace(tally, c, forecast_select(tally, c, destination), 0, size,
                     (forecast_elements){0});
    forecast_need_beside(tally, c, size, size);
}
