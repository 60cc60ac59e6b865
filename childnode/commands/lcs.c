/* LCS: the longest common subsequence of two strings. */
#include "childnode/commands/handlers.h"
#include "common/base/alloc.h"

#define CELLS_PER_WORK 128
/* Its table takes a bit for each. */
#define MOST_CELLS ((uint64_t)256 * MIB)

typedef struct {
    bool only_length, as_ranges, with_lengths;
    int64_t shortest;
} lcs_options;

/* For each two prefixes that end differently: whether it is better to shorten the first. */
typedef struct {
    slice a, b;
    uint8_t *shortens_a;
    uint32_t length;
} lcs_table;

/* With its one row of lengths, and what it costs to start a row. */
static uint64_t cells_for(size_t a, size_t b) {
    return ((uint64_t)a + 32) * (b + 8);
}

static bool take_options(call *c, lcs_options *given) {
    *given = (lcs_options){0};
    while (c->left > 0) {
        if (call_take_word(c, "len", 0))
            given->only_length = true;
        else if (call_take_word(c, "idx", 0))
            given->as_ranges = true;
        else if (call_take_word(c, "withmatchlen", 0))
            given->with_lengths = true;
        else if (!call_take_word(c, "minmatchlen", 1))
            return call_fail(c, ERROR_SYNTAX);
        else if (!call_take_integer(c, &given->shortest))
            return false;
    }
    return !(given->only_length && given->as_ranges) ||
           call_fail(c, "ERR If you want both the length and indexes, please just use IDX.");
}

static bool read_string(call *c, slice *text) {
    if (c->item && c->item->kind != BLOCK_STRING)
        return call_fail(c, "ERR The specified keys must contain string values");
    *text = call_count_read(c) ? item_value(c->item) : SLICE("");
    return true;
}

static void fill(lcs_table *t) {
    uint32_t *row = xcalloc(t->b.size + 1, sizeof *row);
    t->shortens_a = xcalloc(t->a.size * t->b.size / 8 + 1, 1);
    size_t cell = 0;
    for (size_t i = 0; i < t->a.size; i++) {
        uint32_t diagonal = 0, left = 0;
        for (size_t j = 0; j < t->b.size; j++, cell++) {
            uint32_t above = row[j + 1];
            t->shortens_a[cell / 8] |= (uint8_t)((above > left) << cell % 8);
            uint32_t through = diagonal + (t->a.data[i] == t->b.data[j]);
            row[j + 1] = left = MAX(MAX(above, left), through);
            diagonal = above;
        }
    }
    t->length = row[t->b.size];
    free(row);
}

/* Goes back from the ends `*i` and `*j` to the start of the match before them. Returns its length,
 * or 0 if there is none. */
static size_t previous_match(const lcs_table *t, size_t *i, size_t *j) {
    size_t length = 0;
    while (*i > 0 && *j > 0) {
        size_t cell = (*i - 1) * t->b.size + *j - 1;
        if (t->a.data[*i - 1] == t->b.data[*j - 1]) {
            length++;
            --*i;
            --*j;
        } else if (length > 0) {
            break;
        } else {
            --*(t->shortens_a[cell / 8] >> cell % 8 & 1 ? i : j);
        }
    }
    return length;
}

static void reply_with_text(call *c, const lcs_table *t) {
    char *text = xmalloc(t->length + 1), *start = text + t->length;
    for (size_t i = t->a.size, j = t->b.size, size; (size = previous_match(t, &i, &j));)
        start = memcpy(start - size, t->a.data + i, size);
    call_reply_text(c, VALUE_BYTES, (rope_run){{text, t->length}, NULL});
    free(text);
}

static void put_range(buffer *reply, size_t first, size_t size) {
    value_put_array(reply, 2);
    value_put_integer(reply, (int64_t)first);
    value_put_integer(reply, (int64_t)(first + size - 1));
}

static void reply_with_ranges(call *c, const lcs_table *t, const lcs_options *given) {
    value_put_head(c->reply, VALUE_MAP, 4);
    value_put_bytes(c->reply, SLICE("matches"));
    value_put_array(c->reply, 0);
    size_t count_at = buffer_size(c->reply) - sizeof(uint32_t);
    uint32_t count = 0;
    for (size_t i = t->a.size, j = t->b.size, size; (size = previous_match(t, &i, &j));) {
        if ((int64_t)size < given->shortest)
            continue;
        count++;
        value_put_array(c->reply, 2 + given->with_lengths);
        put_range(c->reply, i, size);
        put_range(c->reply, j, size);
        if (given->with_lengths)
            value_put_integer(c->reply, (int64_t)size);
    }
    patch_u32(c->reply, count_at, count);
    value_put_bytes(c->reply, SLICE("len"));
    value_put_integer(c->reply, t->length);
}

void run_lcs(call *c) {
    lcs_table table;
    lcs_options given;
    if (!read_string(c, &table.a) || !call_select(c, call_take(c)) || !read_string(c, &table.b) ||
        !take_options(c, &given))
        return;
    uint64_t cells = cells_for(table.a.size, table.b.size);
    if ((cells > MOST_CELLS &&
         !call_fail(c, "ERR the strings are too long for LCS: the product of their lengths may "
                       "be about 268 million")) ||
        !call_afford(c, cells / CELLS_PER_WORK))
        return;
    fill(&table);
    if (given.as_ranges)
        reply_with_ranges(c, &table, &given);
    else if (given.only_length)
        value_put_integer(c->reply, table.length);
    else
        reply_with_text(c, &table);
    free(table.shortens_a);
}

void forecast_lcs(forecast_tally *tally, call *c, forecast_key *key) {
    enum {
        RANGE_SIZE = 64
    };
    size_t first = key->size, second = forecast_select(tally, c, call_take(c))->size;
    if (cells_for(first, second) > MOST_CELLS)
        return;
    tally->work += cells_for(first, second) / CELLS_PER_WORK;
    tally->elements += MIN(first, second) * (c->left > 0 ? RANGE_SIZE : 1);
}
