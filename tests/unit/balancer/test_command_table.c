/* What follows from the rows of commands.def. */
#include "balancer/routing/operation.h"
#include "common/base/text.h"
#include "tests/unit/unit.h"

static const struct {
    key_places places;
    const char *arguments, *keys;
} key_cases[] = {
    {{.first = 1, 1, 1}, "a b c", "a"},
    {{.first = 1, 2, 1}, "a b c", "a b"},
    {{.first = 1, -1, 2}, "a 1 b 2", "a b"},
    {{.first = 2, -2, 1}, "and a b 0", "a b"},
    {{.count_at = 1}, "2 a b weights", "a b"},
    {{.count_at = 2}, "script 0 argument", ""},
    {{.count_at = 1}, "9 a b", ""},
    {{.count_at = 1}, "-1 a b", ""},
    {{.first = 1, 1, 1, .count_at = 2}, "to 2 a b weights", "to a b"},
    {{.first = 1, 1, 1, .keyword = "store"}, "store by x STORE to", "store to"},
    {{.first = 1, 1, 1, .keyword = "store"}, "a store", "a"},
};

START_TEST(keys_are_found_by_place_count_or_keyword) {
    command what = {.keys = key_cases[_i].places};
    slice arguments[8];
    rope encoded = {0};
    uint32_t count = 0;
    for (slice rest = slice_of(key_cases[_i].arguments); rest.size > 0; count++) {
        arguments[count] = slice_take_until(&rest, ' ');
        put_bytes(&encoded.own, arguments[count]);
    }
    slice due = slice_of(key_cases[_i].keys), rest = due;
    for (size_t place = 0; (place = command_next_key(&what, arguments, count, place));)
        ck_assert(slice_equal(arguments[place - 1], slice_take_until(&rest, ' ')));
    ck_assert_uint_eq(rest.size, 0);
    ck_assert(
        slice_equal(operation_find_key(&what, &encoded, 0, count), slice_take_until(&due, ' ')));
    rope_free(&encoded);
}

START_TEST(id_past_one_byte_crosses_a_link) {
    static const unsigned ids[] = {1, 254, 255, 256, 70000};
    buffer bytes = {0};
    request_put_command(&bytes, ids[_i], 3, 7);
    decoder in = {.rest = buffer_slice(&bytes)};
    command_head head = request_take_command(&in);
    ck_assert(head.id == ids[_i] && head.database == 3 && head.argument_count == 7);
    ck_assert(!in.failed && in.rest.size == 0);
    buffer_free(&bytes);
}

START_TEST(name_is_matched_whole_and_only_letters_have_a_case) {
    ck_assert_ptr_null(command_find(SLICE("get\0")));
    ck_assert_ptr_null(command_find(SLICE("gett")));
    ck_assert_ptr_null(command_find(SLICE("\x07\x05\x14")));
    ck_assert_int_eq(command_find(SLICE("INCRBYFLOAT"))->id, COMMAND_INCRBYFLOAT);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, keys_are_found_by_place_count_or_keyword, 0, COUNT_OF(key_cases));
    tcase_add_loop_test(tests, id_past_one_byte_crosses_a_link, 0, 5);
    tcase_add_test(tests, name_is_matched_whole_and_only_letters_have_a_case);
}
