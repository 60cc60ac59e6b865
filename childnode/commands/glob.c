/* Stars cut a pattern into runs of parts, and each part takes exactly one byte:
 *
 *     user: * [0-9]?x * .png
 *     first   middle    last
 *
 * The first run must begin the text and the last must end it. Each of the others is best placed as
 * early as it fits, which leaves the most for the rest, so no choice is ever taken back. The search
 * for that place is Shift-And: it reads each byte once, and follows all attempts at once, one bit
 * for each. */
#include "childnode/commands/glob.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

enum {
    WORD_BITS = 64,
    BYTE_VALUES = 256,
};

typedef struct {
    size_t first, count; /* of the pattern's parts */
} run;

struct glob {
    size_t parts;
    size_t words;      /* in a row */
    uint64_t *rows;    /* one for each rank: bit i says that part i takes that byte */
    uint64_t *reached; /* a row of scratch for find_run() */
    bool takes_empty;
    size_t run_count;
    run runs[]; /* only the first and the last can be empty */
};

/* A set of bytes, by rank. */
typedef struct {
    uint64_t words[BYTE_VALUES / WORD_BITS];
} byte_set;

/* Like Redis, a range compares bytes as signed. */
static unsigned rank_of(char byte) {
    return (uint8_t)byte ^ 0x80U;
}

static uint64_t bit_at(size_t index) {
    return UINT64_C(1) << index % WORD_BITS;
}

/* The ends may come either way round. */
static void add_range(byte_set *set, char one_end, char other_end) {
    unsigned low = MIN(rank_of(one_end), rank_of(other_end));
    unsigned high = MAX(rank_of(one_end), rank_of(other_end));
    for (unsigned word = low / WORD_BITS; word <= high / WORD_BITS; word++) {
        uint64_t from_low = word == low / WORD_BITS ? ~(bit_at(low) - 1) : UINT64_MAX;
        uint64_t to_high = word == high / WORD_BITS ? (bit_at(high) << 1) - 1 : UINT64_MAX;
        set->words[word] |= from_low & to_high;
    }
}

static byte_set complement(byte_set set) {
    for (size_t word = 0; word < COUNT_OF(set.words); word++)
        set.words[word] = ~set.words[word];
    return set;
}

/* `*at` is just past the "[", and ends up past the "]". Like Redis, this lets the pattern's end
 * close a class. */
static byte_set take_class(slice pattern, size_t *at) {
    const char *p = pattern.data;
    byte_set set = {0};
    size_t i = *at;
    bool negated = i < pattern.size && p[i] == '^';
    for (i += negated; i < pattern.size && p[i] != ']'; i++) {
        char from = p[i];
        if (p[i] == '\\' && i + 1 < pattern.size)
            from = p[++i];
        else if (i + 2 < pattern.size && p[i + 1] == '-')
            i += 2;
        add_range(&set, from, p[i]);
    }
    *at = MIN(i + 1, pattern.size);
    return negated ? complement(set) : set;
}

/* The bytes that the part at `*at` takes. Moves past that part. */
static byte_set take_part(slice pattern, size_t *at) {
    byte_set set = {0};
    char first = pattern.data[(*at)++];
    if (first == '[')
        return take_class(pattern, at);
    if (first == '?')
        return complement(set);
    if (first == '\\' && *at < pattern.size)
        first = pattern.data[(*at)++];
    add_range(&set, first, first);
    return set;
}

/* Marks only the rows that differ from the one before, and leaves the rest to fill_rows(), so that
 * a "?" costs no more than a letter. */
static void add_part(glob *made, byte_set set) {
    size_t part = made->parts++;
    uint64_t carry = 0;
    for (size_t word = 0; word < COUNT_OF(set.words); word++) {
        uint64_t edges = set.words[word] ^ (set.words[word] << 1 | carry);
        carry = set.words[word] >> (WORD_BITS - 1);
        for (; edges; edges &= edges - 1) {
            size_t rank = word * WORD_BITS + (size_t)__builtin_ctzll(edges);
            made->rows[rank * made->words + part / WORD_BITS] |= bit_at(part);
        }
    }
    made->runs[made->run_count - 1].count++;
}

static void fill_rows(uint64_t *rows, size_t words) {
    for (size_t i = words; i < BYTE_VALUES * words; i++)
        rows[i] ^= rows[i - words];
}

static void add_star(glob *made) {
    if (made->run_count == 1 || made->runs[made->run_count - 1].count > 0)
        made->runs[made->run_count++] = (run){.first = made->parts};
}

glob *glob_new(slice pattern, size_t *steps) {
    size_t most_runs = pattern.size / 2 + 2, words = pattern.size / WORD_BITS + 1;
    glob *made = xmalloc(sizeof *made + most_runs * sizeof(run));
    *made = (glob){
        .words = words,
        .rows = xcalloc((BYTE_VALUES + 1) * words, sizeof(uint64_t)),
        /* Redis lets one star match an empty text, but not two. */
        .takes_empty = pattern.size == 0 || slice_equal(pattern, SLICE("*")),
        .run_count = 1,
    };
    made->reached = made->rows + BYTE_VALUES * words;
    made->runs[0] = (run){0};
    for (size_t at = 0; at < pattern.size;) {
        if (pattern.data[at] == '*') {
            add_star(made);
            at++;
        } else {
            add_part(made, take_part(pattern, &at));
        }
    }
    if (made->parts > 0)
        fill_rows(made->rows, words);
    *steps += pattern.size + BYTE_VALUES * words;
    return made;
}

void glob_free(glob *pattern) {
    if (pattern)
        free(pattern->rows);
    free(pattern);
}

static const uint64_t *row_of(const glob *pattern, char byte) {
    return &pattern->rows[rank_of(byte) * pattern->words];
}

static bool part_takes(const glob *pattern, size_t part, char byte) {
    return row_of(pattern, byte)[part / WORD_BITS] & bit_at(part);
}

static inline bool run_is_at(const glob *pattern, run wanted, slice text, size_t at,
                             size_t *steps) {
    size_t i = 0;
    while (i < wanted.count && part_takes(pattern, wanted.first + i, text.data[at + i]))
        i++;
    *steps += i;
    return i == wanted.count;
}

/* Moves `*at` past the first place, from there on, where `wanted` fits. A bit of `reached` says
 * that the run, up to that part, fits the bytes just read. Only its words from `low` to before
 * `high` are in use; the rest count as zero. */
static bool find_run(const glob *pattern, run wanted, slice text, size_t *at, size_t *steps) {
    uint64_t *reached = pattern->reached;
    size_t last = wanted.first + wanted.count - 1;
    size_t low = wanted.first / WORD_BITS, high = low, i = *at, words_done = 0;
    bool found = false;
    while (!found && i < text.size) {
        char byte = text.data[i++];
        if (high == low && !part_takes(pattern, wanted.first, byte))
            continue;
        const uint64_t *row = row_of(pattern, byte);
        uint64_t carry = bit_at(wanted.first);
        for (size_t word = low; word < high; word++) {
            uint64_t before = reached[word];
            reached[word] = (before << 1 | carry) & row[word];
            carry = before >> (WORD_BITS - 1);
        }
        words_done += high - low;
        if (carry) {
            reached[high] = carry & row[high];
            high++;
        }
        while (high > low && reached[high - 1] == 0)
            high--;
        found = last / WORD_BITS < high && reached[last / WORD_BITS] & bit_at(last);
    }
    *steps += i - *at + words_done;
    *at = i;
    return found;
}

bool glob_matches(const glob *pattern, slice text, size_t *steps) {
    if (text.size == 0)
        return pattern->takes_empty;
    run first = pattern->runs[0], last = pattern->runs[pattern->run_count - 1];
    if (text.size < pattern->parts || !run_is_at(pattern, first, text, 0, steps))
        return false;
    if (pattern->run_count == 1)
        return text.size == first.count;

    slice before_last = {text.data, text.size - last.count};
    if (!run_is_at(pattern, last, text, before_last.size, steps))
        return false;
    size_t at = first.count;
    for (size_t i = 1; i + 1 < pattern->run_count; i++)
        if (!find_run(pattern, pattern->runs[i], before_last, &at, steps))
            return false;
    return true;
}
