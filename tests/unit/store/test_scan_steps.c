#include "childnode/commands/execute.h"
#include "tests/unit/store/fixture.h"

#include "childnode/commands/dataset_internals.h"
#include "childnode/commands/glob.h"

#include <stdlib.h>

static fixture f;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
}

/* One step, on a ring of four equal arcs. Returns the next cursor. */
static uint64_t walk(const char *name, uint64_t cursor, const char *arguments) {
    uint32_t first = cursor_position(cursor) & 0xc0000000;
    f.span = (arc){first, first | 0x3fffffff};
    ask(&f, "%s #%llu %s", name, (unsigned long long)cursor, arguments);
    f.span = WHOLE_RING;
    return (uint64_t)reply_integer(&f, 0);
}

static int64_t walk_and_sum(const char *name, const char *arguments) {
    int64_t sum = 0;
    uint64_t cursor = 0;
    do {
        cursor = walk(name, cursor, arguments);
        sum += reply_integer(&f, 1);
    } while (cursor != 0);
    return sum;
}

START_TEST(a_scan_sees_each_lasting_key_once_while_pages_split_and_join) {
    enum {
        LASTING = 3000
    };
    int seen[LASTING] = {0};
    fill(&f, "{t}stay:", LASTING, 1);
    uint64_t cursor = 0;
    int steps = 0;
    do {
        cursor = walk("SCAN_STEP", cursor, "#50 *stay:* '' '' #3");
        for (const char *at = buffer_data(&f.text); (at = strstr(at, "stay:")); at++)
            seen[strtol(at + strlen("stay:"), NULL, 10)]++;
        for (int i = 0; i < 2000; i++)
            ask(&f, steps % 2 ? "DEL {t}%d" : "SET {t}%d v", i);
        steps++;
    } while (cursor != 0);
    ck_assert_int_ge(steps, LASTING / 50);
    for (int i = 0; i < LASTING; i++)
        ck_assert_int_eq(seen[i], 1);
}

START_TEST(keys_of_one_cursor_value_come_together) {
    /* Under one tag there are 2^21 cursor values, so some of this many keys share one. */
    enum {
        KEYS = 5000
    };
    fill(&f, "{t}", KEYS, 1);
    int keys = 0, shared = 0;
    uint64_t cursor = 0;
    do {
        cursor = walk("SCAN_STEP", cursor, "#1 * '' '' #3");
        int now = 0;
        for (const char *at = buffer_data(&f.text); (at = strchr(at, '{')); at++)
            now++;
        keys += now;
        shared += now > 1;
    } while (cursor != 0);
    ck_assert_int_eq(keys, KEYS);
    ck_assert_int_gt(shared, 0);
}

START_TEST(a_scan_applies_every_filter) {
    ask(&f, "SET a.png v");
    ask(&f, "SET gone.png v PX 1");
    ask(&f, "RPUSH b.txt v");
    f.wall++;
    expect(&f, "[:0 [\"a.png\"]]", "SCAN_STEP #0 #9 * '' .png #3");
    expect(&f, "[:0 [\"b.txt\"]]", "SCAN_STEP #0 #9 * b '' #3");
    expect(&f, "[:0 [\"b.txt\"]]", "SCAN_STEP #0 #9 * '' '' #2");
    expect(&f, "[:0 []]", "SCAN_STEP #0 #9 * a.png.longer '' #3");
    expect(&f, "ERR invalid cursor", "SCAN_STEP #-1 #9 * '' '' #3");
    f.database = 1;
    expect(&f, "[:0 []]", "SCAN_STEP #0 #9 * '' '' #3");
}

START_TEST(count_and_flush_keep_to_their_database) {
    fill(&f, "k", 50000, 1);
    ask(&f, "PEXPIRE k7 1");
    f.wall++;
    f.database = 5;
    fill(&f, "k", 700, 1);
    ck_assert_int_eq(walk_and_sum("COUNT_STEP", ""), 700);
    ck_assert_int_eq(walk_and_sum("FLUSH_STEP", "#0"), 700);
    f.database = 0;
    ck_assert_int_eq(walk_and_sum("COUNT_STEP", ""), 49999);

    f.database = 9;
    ck_assert_uint_eq(cursor_position(walk("FLUSH_STEP", 0, "#1")) >> 30, 0); /* just a slice */
    walk_and_sum("FLUSH_STEP", "#1");
    fixture copy = fixture_new();
    pass_effects(&f, &copy, false);
    ck_assert_uint_eq(dataset_count(copy.data).items, 0);
    ck_assert_uint_eq(dataset_count(f.data).memory_used, 0);
    fixture_free(&copy);
}

static bool matches(slice pattern, slice text, size_t *steps) {
    glob *compiled = glob_new(pattern, steps);
    bool result = glob_matches(compiled, text, steps);
    glob_free(compiled);
    return result;
}

START_TEST(patterns_match_as_in_redis) {
    static const struct {
        const char *pattern, *text;
        bool matches;
    } cases[] = {
        {"h?llo", "hello", true}, {"h*o", "ho", true},      {"h*o", "hop", false},
        {"[^e]x", "ex", false},   {"[c-a]", "b", true},     {"\\*", "*", true},
        {"\\*", "a", false},      {"[\\]]", "]", true},     {"[ab", "b", true},
        {"a\\", "a\\", true},     {"*a*b", "xaxxab", true}, {"*", "", true},
        {"[]", "]", false},       {"a**", "a", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(matches(slice_of(cases[i].pattern), slice_of(cases[i].text), &(size_t){0}) ==
                          cases[i].matches,
                      "%s against %s", cases[i].pattern, cases[i].text);
}

/* The plain way to match, by backtracking. It is slow, and defines the right answers. */
static bool plain_class_matches(slice pattern, size_t *at, signed char wanted) {
    const signed char *p = (const signed char *)pattern.data;
    size_t i = *at;
    bool negated = i < pattern.size && p[i] == '^', found = false;
    for (i += negated; i < pattern.size && p[i] != ']'; i++) {
        if (p[i] == '\\' && i + 1 < pattern.size) {
            found |= p[++i] == wanted;
        } else if (i + 2 < pattern.size && p[i + 1] == '-') {
            found |= MIN(p[i], p[i + 2]) <= wanted && wanted <= MAX(p[i], p[i + 2]);
            i += 2;
        } else {
            found |= p[i] == wanted;
        }
    }
    *at = MIN(i + 1, pattern.size);
    return found != negated;
}

static bool plain_part_matches(slice pattern, size_t *at, char c) {
    char first = pattern.data[(*at)++];
    if (first == '[')
        return plain_class_matches(pattern, at, (signed char)c);
    if (first == '\\' && *at < pattern.size)
        return pattern.data[(*at)++] == c;
    return first == '?' || first == c;
}

static bool plain_matches(slice pattern, slice text) {
    if (text.size == 0)
        return pattern.size == 0 || slice_equal(pattern, SLICE("*"));
    size_t at = 0, after_star = 0, star_end = 0;
    for (size_t i = 0; i < text.size;) {
        if (at < pattern.size && pattern.data[at] == '*') {
            after_star = ++at;
            star_end = i;
        } else if (at < pattern.size && plain_part_matches(pattern, &at, text.data[i])) {
            i++;
        } else if (after_star > 0) {
            at = after_star;
            i = ++star_end;
        } else {
            return false;
        }
    }
    while (at < pattern.size && pattern.data[at] == '*')
        at++;
    return at == pattern.size;
}

static slice draw_text(uint64_t *random, slice alphabet, char *room, size_t most) {
    size_t size = random_below(random, (uint32_t)most + 1);
    for (size_t i = 0; i < size; i++)
        room[i] = alphabet.data[random_below(random, (uint32_t)alphabet.size)];
    return (slice){room, size};
}

static bool matches_as_plainly(const glob *compiled, slice pattern, slice text) {
    bool wanted = plain_matches(pattern, text);
    if (glob_matches(compiled, text, &(size_t){0}) != wanted)
        ck_abort_msg("%.*s against %.*s", (int)pattern.size, pattern.data, (int)text.size,
                     text.data);
    return wanted;
}

START_TEST(random_syntax_means_what_it_does_to_a_plain_matcher) {
    uint64_t random = 1;
    int found = 0;
    char pattern_room[9], text_room[4];
    for (int i = 0; i < 50000; i++) {
        slice pattern = draw_text(&random, SLICE("***??[[[]]^--\\aab@\0\x7f\x80\xff"), pattern_room,
                                  sizeof pattern_room);
        glob *compiled = glob_new(pattern, &(size_t){0});
        for (int j = 0; j < 20; j++) {
            slice text = draw_text(&random, SLICE("*?[]^-\\aaab@\0\x7f\x80\xc0\xff"), text_room,
                                   sizeof text_room);
            found += matches_as_plainly(compiled, pattern, text);
        }
        glob_free(compiled);
    }
    ck_assert_int_gt(found, 20000);
}

/* A pattern that `text` matches, with a star about every `spacing` parts. */
static void put_pattern_for(buffer *out, slice text, uint32_t spacing, uint64_t *random) {
    static const char *const either[] = {"?", "[ab]", "[^c]", "[b-a]"};
    for (size_t i = 0; i < text.size; i++) {
        if (i == 0 || random_below(random, spacing) == 0) {
            put_u8(out, '*');
            i += random_below(random, 20);
        } else if (random_below(random, 3) == 0) {
            buffer_append_slice(out, slice_of(either[random_below(random, COUNT_OF(either))]));
        } else {
            put_u8(out, (uint8_t)text.data[i]);
        }
    }
}

START_TEST(long_patterns_match_what_they_do_for_a_plain_matcher) {
    uint64_t random = 2;
    int near_misses = 0;
    char room[600];
    for (int i = 0; i < 1000; i++) {
        slice alphabet = i % 2 ? SLICE("ab") : SLICE("aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaab");
        slice text = draw_text(&random, alphabet, room, sizeof room);
        buffer pattern = {0};
        put_pattern_for(&pattern, text, 2 + random_below(&random, 200), &random);
        glob *compiled = glob_new(buffer_slice(&pattern), &(size_t){0});
        ck_assert(matches_as_plainly(compiled, buffer_slice(&pattern), text));
        for (int j = 0; j < 10 && text.size > 0; j++) {
            char *changed = &room[random_below(&random, (uint32_t)text.size)];
            *changed ^= 'a' ^ 'b';
            near_misses += !matches_as_plainly(compiled, buffer_slice(&pattern), text);
            *changed ^= 'a' ^ 'b';
        }
        glob_free(compiled);
        buffer_free(&pattern);
    }
    ck_assert_int_gt(near_misses, 2000);
}

/* Free it. */
static buffer repeated(const char *before, const char *piece, size_t count, const char *after) {
    buffer made = {0};
    buffer_append_slice(&made, slice_of(before));
    for (size_t i = 0; i < count; i++)
        buffer_append_slice(&made, slice_of(piece));
    buffer_append_slice(&made, slice_of(after));
    return made;
}

START_TEST(no_pattern_takes_many_steps_on_the_longest_key) {
    static const struct {
        const char *before, *piece;
        size_t count;
        const char *after;
        size_t most_steps;
    } cases[] = {
        {"*", "x", 4096, "y*", 500000},    {"*", "?", 8190, "y*", 600000},
        {"*", "[^y]", 4000, "y*", 500000}, {"*", "x", 4096, "y", 50000},
        {"*[", "y", 16000, "]*", 100000},  {"", "*x", 8000, "*y*", 100000},
        {"", "*", 16000, "y*", 100000},    {"*", "?", 16000, "*", 100000},
    };
    buffer key = repeated("", "x", KEY_MAX_SIZE, "");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        buffer pattern = repeated(cases[i].before, cases[i].piece, cases[i].count, cases[i].after);
        size_t steps = 0;
        ck_assert(!matches(buffer_slice(&pattern), buffer_slice(&key), &steps));
        ck_assert_uint_lt(steps, cases[i].most_steps);
        buffer_free(&pattern);
    }
    buffer_free(&key);
}

/* For arguments that ask() cannot spell. Frees `commands`. */
static void execute(buffer *commands) {
    rope values = {0};
    dataset_execute(f.data, &(request){.commands = buffer_slice(commands)}, f.span, f.wall, &values,
                    NULL);
    buffer_free(&f.values);
    f.values = values.own;
    buffer_free(commands);
}

/* Keys of the greatest size, all x but for their ends. They expire after a millisecond. */
static void fill_long_keys(unsigned count) {
    for (unsigned i = 0; i < count; i++) {
        buffer key = repeated("", "xxxxxxxx", KEY_MAX_SIZE / 8 - 1, ""), commands = {0};
        buffer_printf(&key, "%08u", i);
        request_put_command(&commands, COMMAND_PSETEX, f.database, 3);
        put_bytes(&commands, buffer_slice(&key));
        put_bytes(&commands, SLICE("1"));
        put_bytes(&commands, SLICE("v"));
        execute(&commands);
        buffer_free(&key);
    }
}

/* How many items lie before the cursor of the last reply. */
static uint64_t items_passed(void) {
    uint64_t cursor = (uint64_t)reply_integer(&f, 0);
    return dataset_measure(f.data, (arc){0, cursor_position(cursor) - 1}, false).items;
}

static uint64_t items_passed_by_scan(slice pattern, slice prefix, slice suffix) {
    buffer commands = {0};
    request_put_command(&commands, COMMAND_SCAN_STEP, f.database, 6);
    command_put_number(&commands, 0);
    command_put_number(&commands, UINT32_MAX);
    put_bytes(&commands, pattern);
    put_bytes(&commands, prefix);
    put_bytes(&commands, suffix);
    command_put_number(&commands, KEY_TYPE_STRING);
    execute(&commands);
    return items_passed();
}

START_TEST(a_step_of_a_scan_takes_fewer_keys_the_more_each_costs) {
    fill_long_keys(1000);
    buffer hard = repeated("*", "x", 4096, "y*"), filter = repeated("", "x", 8000, "y");
    ck_assert_uint_le(items_passed_by_scan(buffer_slice(&hard), SLICE(""), SLICE("")), 1);
    ck_assert_uint_ne(reply_integer(&f, 0), 0);
    ck_assert_uint_le(items_passed_by_scan(SLICE("*y*"), SLICE(""), SLICE("")), 16);
    ck_assert_uint_le(items_passed_by_scan(SLICE("*"), buffer_slice(&filter), SLICE("")), 32);
    ck_assert_uint_le(items_passed_by_scan(SLICE("*"), SLICE(""), buffer_slice(&filter)), 32);
    buffer_free(&hard);
    buffer_free(&filter);
}

START_TEST(a_step_pays_for_the_long_keys_that_it_passes_over) {
    enum {
        ONE_PAGE = 700
    };
    fill_long_keys(3000);
    f.wall++;
    ask(&f, "COUNT_STEP #0");
    ck_assert_uint_lt(items_passed(), ONE_PAGE);
    ck_assert_uint_lt(items_passed_by_scan(SLICE("*"), SLICE(""), SLICE("")), ONE_PAGE);

    f.database = 1;
    fill(&f, "k", 100, 1);
    ask(&f, "FLUSH_STEP #0 #0");
    ck_assert_uint_lt(items_passed(), ONE_PAGE);
    ask(&f, "FLUSH_STEP #0 #1");
    ck_assert_int_le(reply_integer(&f, 1), 32);
}

START_TEST(no_step_of_a_flush_gives_back_much_memory) {
    fill(&f, "k", 20000, 1000);
    const extent_pool *extents = &f.data->items.memory.extents;
    uint64_t cursor = 0;
    do {
        size_t held = extents->used;
        cursor = walk("FLUSH_STEP", cursor, "#1");
        ck_assert_uint_le(held, extents->used + 4 * MIB); /* most is store_settle()'s */
    } while (cursor != 0);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_scan_sees_each_lasting_key_once_while_pages_split_and_join);
    tcase_add_test(tests, keys_of_one_cursor_value_come_together);
    tcase_add_test(tests, a_scan_applies_every_filter);
    tcase_add_test(tests, count_and_flush_keep_to_their_database);
    tcase_add_test(tests, patterns_match_as_in_redis);
    tcase_add_test(tests, random_syntax_means_what_it_does_to_a_plain_matcher);
    tcase_add_test(tests, long_patterns_match_what_they_do_for_a_plain_matcher);
    tcase_add_test(tests, no_pattern_takes_many_steps_on_the_longest_key);
    tcase_add_test(tests, a_step_of_a_scan_takes_fewer_keys_the_more_each_costs);
    tcase_add_test(tests, a_step_pays_for_the_long_keys_that_it_passes_over);
    tcase_add_test(tests, no_step_of_a_flush_gives_back_much_memory);
}
