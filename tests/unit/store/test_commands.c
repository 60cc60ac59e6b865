/* Transcripts: each pair is a command and its reply. */
#include "tests/unit/store/fixture.h"

#define PLAY(f, ...) play(f, (const char *const[]){__VA_ARGS__, NULL})

static fixture f;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
}

static void play(fixture *on, const char *const *lines) {
    for (; *lines; lines += 2) {
        const char *answer = ask(on, "%s", lines[0]);
        ck_assert_msg(strcmp(answer, lines[1]) == 0, "%s gave %s, not %s", lines[0], answer,
                      lines[1]);
    }
}

START_TEST(names_are_found_in_any_case_but_internal_ones_are_not) {
    for (unsigned id = 1; id < COMMAND_ID_COUNT; id++) {
        const command *row = command_by_id(id);
        ck_assert_uint_eq(row->id, id);
        slice first = {row->name, strcspn(row->name, "|")};
        const char *rest = row->name + first.size;
        ck_assert_ptr_eq(*rest ? command_find_subcommand(first, slice_of(rest + 1))
                               : command_find(first),
                         row->flags & COMMAND_INTERNAL ? NULL : row);
    }
    ck_assert_int_eq(command_find(SLICE("gEt"))->id, COMMAND_GET);
    ck_assert_ptr_null(command_find(SLICE("ge")));
    ck_assert_ptr_null(command_find(SLICE("")));
    ck_assert_ptr_null(command_by_id(COMMAND_ID_COUNT));
}

// clang-format off
START_TEST(set_obeys_its_options) {
    PLAY(&f,
         "SET k a XX", "nil",
         "SET k a NX EX 10", "OK",
         "SET k b NX GET", "\"a\"",
         "SET k b KEEPTTL", "OK",
         "PTTL k", ":10000",
         "SET k c", "OK",
         "TTL k", ":-1",
         "SET k c NX XX", ERROR_SYNTAX,
         "SET k c EX", ERROR_SYNTAX,
         "SET k c PX 0", "ERR invalid expire time in 'set' command",
         "SETEX k 9223372036854775807 c", "ERR invalid expire time in 'setex' command",
         "SET k d PXAT 5 GET", "\"c\"",
         "EXISTS k", ":0",
         "MSETNX {t}a 1 {t}b 2", ":1",
         "MSETNX {t}c 3 {t}b 3", ":0",
         "GET {t}c", "nil",
         "GETDEL {t}b", "\"2\"",
         "MSETNX a 1 b", "ERR wrong number of arguments for 'msetnx' command");
}

START_TEST(ranges_of_a_string_are_clipped_and_padded) {
    PLAY(&f,
         "SETRANGE k 5 ''", ":0",
         "EXISTS k", ":0",
         "SETRANGE k 2 ab", ":4",
         "APPEND k cd", ":6",
         "GET k", "\"..abcd\"",
         "GETRANGE k -3 100", "\"bcd\"",
         "GETRANGE k -1 -2", "\"\"",
         "SETRANGE k -1 a", "ERR offset is out of range");
}

START_TEST(numbers_are_read_strictly_and_never_wrap) {
    PLAY(&f,
         "DECRBY n 9223372036854775807", ":-9223372036854775807",
         "DECR n", ":-9223372036854775808",
         "DECR n", ERROR_OVERFLOW,
         "INCRBY n 01", ERROR_NOT_INTEGER,
         "DECRBY n -9223372036854775808", "ERR decrement would overflow",
         "INCRBYFLOAT x 1.5e2", "\"150\"",
         "INCRBYFLOAT x 0.25", "\"150.25\"",
         "INCRBYFLOAT x inf", "ERR increment would produce NaN or Infinity",
         "INCR x", ERROR_NOT_INTEGER,
         "COUNTER c #1 #100 #500", ":100",
         "COUNTER c #-3 #5 #0", ":97",
         "PTTL c", ":500");
}

START_TEST(deadlines_change_only_when_their_conditions_hold) {
    PLAY(&f,
         "SET k v", "OK",
         "EXPIRE k 10 XX", ":0",
         "EXPIRE k 10 GT", ":0",
         "EXPIRE k 10 LT", ":1",
         "PEXPIRE k 10500 GT", ":1",
         "TTL k", ":11",
         "PEXPIRETIME k", ":1010500",
         "EXPIRE k 1 soon", "ERR Unsupported option soon",
         "GETEX k PERSIST", "\"v\"",
         "PERSIST k", ":0",
         "EXPIRE k -1", ":1",
         "TTL k", ":-2");
}

START_TEST(a_list_vanishes_with_its_last_element) {
    PLAY(&f,
         "LPUSH l b a", ":2",
         "RPUSH l a c a", ":5",
         "GET l", ERROR_WRONG_TYPE,
         "MGET l", "nil",
         "TYPE l", "list",
         "LREM l -2 a", ":2",
         "LRANGE l 0 -1", "[\"a\" \"b\" \"c\"]",
         "LPOP l 0", "[]",
         "LPOP l -1", "ERR value is out of range, must be positive",
         "RPOP l 9", "[\"c\" \"b\" \"a\"]",
         "RPOP l 1", "nil[]",
         "TYPE l", "none");
}

START_TEST(nothing_grows_past_the_largest_value) {
    dataset_configure(f.data, (dataset_settings){TEST_HASHING, 4, 1000, .list_is_one_value = true});
    PLAY(&f,
         "SET k @4", "OK",
         "SET k @5", ERROR_TOO_LARGE,
         "STORE k @5 '' '' #0", ERROR_TOO_LARGE,
         "APPEND k y", ERROR_STRING_TOO_LARGE,
         "SETRANGE k 9223372036854775807 y", ERROR_STRING_TOO_LARGE,
         "MSETNX {t}a 1 {t}b @5", ERROR_TOO_LARGE,
         "EXISTS {t}a", ":0",
         "GET k", "\"xxxx\"",
         "RPUSH l @3", ":1",
         "RPUSH l y y", ERROR_TOO_LARGE,
         "RPUSH l '' '' '' ''", ERROR_TOO_LARGE,
         "SET @8192 v", "OK",
         "SET @8193 v", ERROR_KEY_TOO_LONG);
}

START_TEST(conditions_compare_versions_which_a_new_deadline_keeps) {
    PLAY(&f,
         "STORE k a =* '' #0", "[:2 :0]",
         "STORE k a '' =* #0", "[:1 :1000000000]",
         "STORE k b '' =* #0", "[:2 :1000000000]",
         "PEXPIRE k 70", ":1",
         "FETCH k '' '' #1", "[:0 :1000000000 :70 \"a\"]",
         "FETCH k '' '' #0", "[:0 :1000000000 :70 :1]",
         "FETCH k '' =5,1000000000 #1", "[:3 :1000000000 :70 :1]",
         "FETCH k = '' #1", "[:2 :1000000000 :70 :1]",
         "STORE k b =5,1000000000 '' #0", "[:0 :1000000001]",
         "REMOVE k =1000000000 ''", ":2",
         "REMOVE k =1000000001 ''", ":0",
         "REMOVE k '' ''", "nil");
}
// clang-format on

START_TEST(versions_rise_when_the_clock_goes_back) {
    dataset_observe_version(f.data, 5000000000);
    f.wall = 1;
    expect(&f, "[:1 :5000000001]", "STORE k a '' '' #0");
}

START_TEST(an_expired_item_reads_as_absent_but_only_a_write_removes_it) {
    expect(&f, ":1", "RPUSH k old");
    expect(&f, ":1", "PEXPIRE k 10");
    rope_clear(&f.effects);
    f.wall += 10;
    expect(&f, "nil", "GET k");
    ck_assert_uint_eq(rope_size(&f.effects), 0);
    ck_assert_uint_eq(dataset_count(f.data).items, 1);
    expect(&f, ":1", "INCR k");
    expect(&f, ":-1", "TTL k");
    ck_assert_uint_eq(dataset_count(f.data).expiries, 1);
}

START_TEST(a_key_outside_the_arc_is_refused) {
    uint32_t position = order_position(key_order(TEST_HASHING, 0, SLICE("a")));
    f.span = (arc){position, position};
    ck_assert_ptr_nonnull(strstr(ask(&f, "MSETNX a 1 b 2"), "CROSSSLOT"));
    ck_assert_uint_eq(dataset_count(f.data).items, 0);
}

START_TEST(every_command_survives_any_arguments) {
    static const char *const words[] = {
        "k",  "l",  "''", "0",  "-1",  "3",   "#0",
        "#9", "=*", "=1", "EX", "GET", "#-1", "-9223372036854775808"};
    uint64_t random = 1;
    for (int i = 0; i < 50000; i++) {
        buffer line = {0};
        buffer_printf(&line, "%s",
                      command_by_id(1 + random_below(&random, COMMAND_ID_COUNT - 1))->name);
        for (uint32_t left = random_below(&random, 7); left > 0; left--)
            buffer_printf(&line, " %s", words[random_below(&random, COUNT_OF(words))]);
        ask(&f, "%.*s", (int)buffer_size(&line), buffer_data(&line)); /* checks for one value */
        buffer_free(&line);
    }
    fixture copy = fixture_new();
    pass_effects(&f, &copy, false);
    ck_assert(same_items(&f, &copy, WHOLE_RING));
    fixture_free(&copy);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, names_are_found_in_any_case_but_internal_ones_are_not);
    tcase_add_test(tests, set_obeys_its_options);
    tcase_add_test(tests, ranges_of_a_string_are_clipped_and_padded);
    tcase_add_test(tests, numbers_are_read_strictly_and_never_wrap);
    tcase_add_test(tests, deadlines_change_only_when_their_conditions_hold);
    tcase_add_test(tests, a_list_vanishes_with_its_last_element);
    tcase_add_test(tests, nothing_grows_past_the_largest_value);
    tcase_add_test(tests, conditions_compare_versions_which_a_new_deadline_keeps);
    tcase_add_test(tests, versions_rise_when_the_clock_goes_back);
    tcase_add_test(tests, an_expired_item_reads_as_absent_but_only_a_write_removes_it);
    tcase_add_test(tests, a_key_outside_the_arc_is_refused);
    tcase_add_test(tests, every_command_survives_any_arguments);
}
