/* What one request may take, and large values that are lent rather than copied. */
#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "tests/unit/store/fixture.h"

#include "childnode/commands/call.h"

static fixture f;
static buffer commands;
static rope values;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
    buffer_free(&commands);
    rope_free(&values);
}

/* A request of that many commands. In the line, %u counts them. */
static request repeated(const char *format, unsigned count) {
    buffer_clear(&commands);
    for (unsigned i = 0; i < count; i++) {
        buffer line = {0};
        const char *mark = strstr(format, "%u");
        if (mark)
            buffer_printf(&line, "%.*s%u%s%c", (int)(mark - format), format, i, mark + 2, 0);
        put_line(&f, &commands, mark ? buffer_data(&line) : format);
        buffer_free(&line);
    }
    return (request){.flags = REQUEST_GROWS, .commands = buffer_slice(&commands)};
}

static forecast foresee(const char *format, unsigned count) {
    request write = repeated(format, count);
    return dataset_forecast(f.data, &write, f.wall, 0);
}

static read_result read_with_room(const char *format, unsigned count, size_t room) {
    request read = repeated(format, count);
    rope_clear(&values);
    return dataset_read(f.data, &read, f.span, f.wall, room, &values);
}

START_TEST(forecast_counts_what_a_small_command_makes) {
    ck_assert_uint_eq(foresee("SETRANGE k 3000000 x", 1).growth / 1000, 3000);
    ck_assert_uint_eq(foresee("SETRANGE k 3000000 x", 40).growth / 1000, 3000);
    ck_assert_uint_eq(foresee("SETRANGE {t}%u 3000000 x", 10).growth / 1000, 30000);
    ck_assert_pstr_eq(foresee("SETRANGE {t}%u 3000000 x", 10).refusal, NULL);
    ck_assert_pstr_eq(foresee("SETRANGE {t}%u 3000000 x", 40).refusal, ERROR_TOO_MUCH_GROWTH);
}

START_TEST(forecast_allows_for_a_write_that_does_not_apply) {
    static const char *const lines[][3] = {
        {"SET k @1000000", "SET k v NX", "GET k"},
        {"RPUSH k @1000000", "SET k v NX", "LRANGE k 0 -1"},
        {"RPUSH k @1000000", "GETDEL k", "LPOP k"},
    };
    ask(&f, "%s", lines[_i][0]);
    request both = repeated(lines[_i][1], 1);
    put_line(&f, &commands, lines[_i][2]);
    both.commands = buffer_slice(&commands);
    ck_assert_uint_ge(dataset_forecast(f.data, &both, f.wall, SIZE_MAX).reply, 1000000);
}

START_TEST(forecast_counts_the_values_that_writes_return) {
    ask(&f, "SET k @1000000");
    ck_assert_uint_eq(foresee("SET k v", 1).reply, 0);
    ck_assert_uint_eq(foresee("SET k v GET", 1).reply, 1000000);
    ck_assert_uint_eq(foresee("GETDEL k", 50).reply, 1000000);
    ck_assert_uint_eq(foresee("GETEX k", 50).reply, 50000000);
    ck_assert_pstr_eq(foresee("GETEX k", 100).refusal, ERROR_REPLY_TOO_LARGE);
}

START_TEST(read_that_lacks_room_is_measured_and_leaves_no_trace) {
    ask(&f, "SET k @100000");
    read_result read = read_with_room("GET k", 10, 500000);
    ck_assert_uint_eq(read.size, (size_t)10 * (100000 + VALUE_HEAD_SIZE));
    ck_assert_uint_eq(rope_size(&values), 0);
    ck_assert_uint_eq(dataset_count(f.data).hits, 0);
    size_t needed = read.size;
    read = read_with_room("GET k", 10, needed);
    ck_assert_uint_eq(rope_size(&values) + read.tail.size, needed);
    ck_assert_uint_eq(dataset_count(f.data).hits, 10);
}

START_TEST(read_past_the_reply_limit_is_an_error) {
    ask(&f, "SET k @1000000");
    read_with_room("GET k", 100, SIZE_MAX);
    value first = value_take(&(decoder){.rest = buffer_slice(&values.own)});
    ck_assert(slice_equal(first.bytes, SLICE(ERROR_REPLY_TOO_LARGE)));
}

START_TEST(value_on_loan_to_a_reply_does_not_change_under_it) {
    static const char *const changes[] = {"SETRANGE k 0 y", "APPEND k y", "SET k y", "DEL k"};
    ask(&f, "SET k @3000000");
    rope_clear(&f.effects);
    read_with_room("GET k", 1, SIZE_MAX);
    ck_assert_uint_eq(values.lent, 3000000);
    ask(&f, "%s", changes[_i]);
    tidy_fully(&f);
    slice lent = rope_at(&values, VALUE_HEAD_SIZE).bytes;
    ck_assert_uint_eq(lent.size, 3000000);
    ck_assert(lent.data[0] == 'x' && memcmp(lent.data, lent.data + 1, lent.size - 1) == 0);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, forecast_counts_what_a_small_command_makes);
    tcase_add_loop_test(tests, forecast_allows_for_a_write_that_does_not_apply, 0, 3);
    tcase_add_test(tests, forecast_counts_the_values_that_writes_return);
    tcase_add_test(tests, read_that_lacks_room_is_measured_and_leaves_no_trace);
    tcase_add_test(tests, read_past_the_reply_limit_is_an_error);
    tcase_add_loop_test(tests, value_on_loan_to_a_reply_does_not_change_under_it, 0, 4);
}
