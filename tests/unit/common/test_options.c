#include "common/base/units.h"
#include "common/program/options.h"
#include "tests/unit/common/support.h"

#include <stdlib.h>

START_TEST(sizes_and_durations_are_exact) {
    static const struct {
        const char *text;
        int64_t size, duration; /* -1 if it is none */
    } cases[] = {
        {"0", 0, 0},
        {"90", 90, 90000},
        {"512mb", 512 << 20, -1},
        {"1.5GiB", 3 << 29, -1},
        {"5m", 5 << 20, 300000},
        {"500ms", -1, 500},
        {"1.1s", -1, 1100},
        {"0.0001s", -1, 1},
        {"1d", -1, 86400000},
        {"", -1, -1},
        {"-1", -1, -1},
        {"+1", -1, -1},
        {" 1", -1, -1},
        {"1.", -1, -1},
        {"1e3", -1, -1},
        {"nan", -1, -1},
        {"9999999999T", -1, -1},
        {"18446744073709551616", -1, -1},
        {"999999999999d", -1, -1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t size = UINT64_MAX;
        millis duration = -1;
        parse_size(slice_of(cases[i].text), &size);
        parse_duration(slice_of(cases[i].text), &duration);
        ck_assert_msg((int64_t)size == cases[i].size && duration == cases[i].duration,
                      "misread '%s'", cases[i].text);
    }
}

START_TEST(signed_numbers_reach_both_ends_of_their_range) {
    int64_t number;
    ck_assert(parse_signed(SLICE("-9223372036854775808"), &number) && number == INT64_MIN);
    ck_assert(parse_signed(SLICE("9223372036854775807"), &number) && number == INT64_MAX);
    ck_assert(!parse_signed(SLICE("9223372036854775808"), &number));
    ck_assert(!parse_signed(SLICE("-"), &number));
}

typedef struct {
    uint8_t copies;
    size_t memory;
    millis timeout;
    int mode, port;
    bool standby;
    const char *name;
    address listen;
} sample_settings;

static const char *const modes[] = {"fast", "safe", NULL};

#define FIELD(name) OPTION_FIELD(sample_settings, name)
static const option rows[] = {
    {"copies", OPTION_COUNT, FIELD(copies), "2", "copies of each key", .least = 1, .most = 5},
    {"node-memory", OPTION_SIZE, FIELD(memory), "256M", "limit", .least = MIB},
    {"timeout", OPTION_DURATION, FIELD(timeout), "2s", "silence"},
    {"mode", OPTION_CHOICE, FIELD(mode), "safe", "how", .choices = modes},
    {"port", OPTION_PORT, FIELD(port), "7379", "where"},
    {"standby", OPTION_FLAG, FIELD(standby), NULL, "wait"},
    {"name", OPTION_TEXT, FIELD(name), NULL, "what"},
    {"listen", OPTION_ADDRESS, FIELD(listen), "127.0.0.1:7001", "door"},
};

static sample_settings settings;
static option_table table;
static failure why;

static bool parse(char *const *arguments) {
    size_t count = 0;
    while (arguments[count])
        count++;
    settings = (sample_settings){0};
    table = (option_table){rows, COUNT_OF(rows), .settings = &settings};
    return options_parse(&table, 1, arguments, count, &why);
}

START_TEST(flag_beats_variable_and_variable_beats_default) {
    setenv("RINGCACHE_COPIES", "never read", 1);
    setenv("RINGCACHE_NODE_MEMORY", "1G", 1);
    setenv("RINGCACHE_TIMEOUT", "", 1);
    ck_assert(parse((char *[]){"--copies", "3", "--name=a=b", "--standby", "--port", "off", NULL}));
    ck_assert(settings.copies == 3 && settings.memory == 1 << 30 && settings.timeout == 2000);
    ck_assert(settings.standby && settings.port == PORT_OFF && settings.mode == 1);
    ck_assert_str_eq(settings.name, "a=b");
    ck_assert_uint_eq(settings.listen.port, 7001);
    ck_assert(options_given(&table, "node-memory") && !options_given(&table, "timeout"));

    ck_assert(!parse((char *[]){NULL}));
    ASSERT_HAS(why.text, "RINGCACHE_COPIES");
    clearenv();
}

START_TEST(bad_flag_is_named) {
    static const struct {
        char *arguments[3];
        const char *message;
    } cases[] = {
        {{"--copies", "6"}, "bad --copies '6': expected 1 to 5"},
        {{"--copies", "-1"}, "bad --copies '-1'"},
        {{"--copies"}, "--copies needs a value"},
        {{"--name", "--standby"}, "--name needs a value"},
        {{"--name="}, "bad --name"},
        {{"--node-memory=1K"}, "expected at least 1M"},
        {{"--mode", "slow"}, "fast|safe"},
        {{"--port", "65536"}, "bad --port"},
        {{"--standby=perhaps"}, "bad --standby"},
        {{"--listen", "7001"}, "bad --listen"},
        {{"--cop", "1"}, "unknown flag --cop"},
        {{"stray"}, "unexpected argument 'stray'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert(!parse(cases[i].arguments));
        ASSERT_HAS(why.text, cases[i].message);
    }
}

START_TEST(help_follows_from_the_table) {
    buffer help = {0};
    options_describe(&(option_table){.rows = rows, .count = COUNT_OF(rows)}, &help);
    ASSERT_HAS(text_of(&help), "  --copies N                copies of each key (default: 2)\n");
    ASSERT_HAS(text_of(&help), "  --mode fast|safe ");
    buffer_free(&help);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, sizes_and_durations_are_exact);
    tcase_add_test(tests, signed_numbers_reach_both_ends_of_their_range);
    tcase_add_test(tests, flag_beats_variable_and_variable_beats_default);
    tcase_add_test(tests, bad_flag_is_named);
    tcase_add_test(tests, help_follows_from_the_table);
}
