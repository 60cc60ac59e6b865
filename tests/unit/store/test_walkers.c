#include "tests/unit/store/fixture.h"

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
        cursor = walk("WALK_SCAN", cursor, "#50 *stay:* '' '' #3");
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
        cursor = walk("WALK_SCAN", cursor, "#1 * '' '' #3");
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
    expect(&f, "[:0 [\"a.png\"]]", "WALK_SCAN #0 #9 * '' .png #3");
    expect(&f, "[:0 [\"b.txt\"]]", "WALK_SCAN #0 #9 * b '' #3");
    expect(&f, "[:0 [\"b.txt\"]]", "WALK_SCAN #0 #9 * '' '' #2");
    expect(&f, "[:0 []]", "WALK_SCAN #0 #9 * a.png.longer '' #3");
    expect(&f, "ERR invalid cursor", "WALK_SCAN #-1 #9 * '' '' #3");
    f.database = 1;
    expect(&f, "[:0 []]", "WALK_SCAN #0 #9 * '' '' #3");
}

START_TEST(count_and_flush_keep_to_their_database) {
    fill(&f, "k", 50000, 1);
    ask(&f, "PEXPIRE k7 1");
    f.wall++;
    f.database = 5;
    fill(&f, "k", 700, 1);
    ck_assert_int_eq(walk_and_sum("WALK_COUNT", ""), 700);
    ck_assert_int_eq(walk_and_sum("WALK_FLUSH", "#0"), 700);
    f.database = 0;
    ck_assert_int_eq(walk_and_sum("WALK_COUNT", ""), 49999);

    f.database = 9;
    ck_assert_uint_eq(cursor_position(walk("WALK_FLUSH", 0, "#1")) >> 30, 0); /* just a slice */
    walk_and_sum("WALK_FLUSH", "#1");
    fixture copy = fixture_new();
    pass_effects(&f, &copy, false);
    ck_assert_uint_eq(dataset_count(copy.data).items, 0);
    ck_assert_uint_eq(dataset_count(f.data).memory_used, 0);
    fixture_free(&copy);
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
        ck_assert_msg(glob_matches(slice_of(cases[i].pattern), slice_of(cases[i].text),
                                   &(size_t){0}) == cases[i].matches,
                      "%s against %s", cases[i].pattern, cases[i].text);
}

START_TEST(many_stars_do_not_multiply_the_work) {
    char text[1000];
    memset(text, 'a', sizeof text);
    size_t steps = 0;
    ck_assert(!glob_matches(SLICE("a*a*a*a*a*a*a*a*a*a*a*b"), (slice){text, sizeof text}, &steps));
    ck_assert_uint_lt(steps, 3 * sizeof text);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_scan_sees_each_lasting_key_once_while_pages_split_and_join);
    tcase_add_test(tests, keys_of_one_cursor_value_come_together);
    tcase_add_test(tests, a_scan_applies_every_filter);
    tcase_add_test(tests, count_and_flush_keep_to_their_database);
    tcase_add_test(tests, patterns_match_as_in_redis);
    tcase_add_test(tests, many_stars_do_not_multiply_the_work);
}
