#include "tests/unit/unit.h"

#include "balancer/resp/parser.h"
#include "common/base/alloc.h"

static const resp_limits trusted = {.max_value = 1 * MIB};

/* What the parser makes of `input` when it arrives `step` bytes at a time, each time at a new
 * address: every command as [word|word], then how it stopped. */
static char *transcript(slice input, size_t step, resp_limits limits) {
    resp_parser parser = {0};
    resp_words words = {0};
    buffer out = {0};
    failure why;
    resp_status status = RESP_PARTIAL;
    for (size_t used = 0, arrived = 0; status == RESP_COMMAND || arrived < input.size;) {
        if (status == RESP_PARTIAL)
            arrived = MIN(arrived + step, input.size);
        char *copy = xmemdup(input.data + used, arrived - used);
        size_t size = 0;
        status = resp_parse(&parser, (slice){copy, arrived - used}, limits, &words, &size, &why);
        for (size_t i = 0; status == RESP_COMMAND && i < words.count; i++) {
            buffer_printf(&out, i ? "|" : "[");
            buffer_append_slice(&out, words.items[i]);
            buffer_printf(&out, "%s", i + 1 == words.count ? "]" : "");
        }
        used += status == RESP_COMMAND ? size : 0;
        free(copy);
        if (status == RESP_BROKEN || status == RESP_HTTP) {
            buffer_printf(&out, "%s", status == RESP_HTTP ? "HTTP" : strchr(why.text, ':') + 2);
            break;
        }
    }
    buffer_append(&out, "", 1);
    resp_words_free(&words);
    return out.memory;
}

static void expect(slice input, resp_limits limits, const char *expected) {
    static const size_t steps[] = {1, 3, 1 * MIB};
    for (size_t i = input.size > KIB ? 2 : 0; i < COUNT_OF(steps); i++) {
        char *text = transcript(input, steps[i], limits);
        ck_assert_str_eq(text, expected);
        free(text);
    }
}

static const struct {
    const char *input, *expected;
} cases[] = {
    {"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*1\r\n$4\r\nPING\r\n", "[GET|k][PING]"},
    {"*2\r\n$0\r\n\r\n$4\r\na\r\nb\r\n", "[|a\r\nb]"},
    {"*0\r\n*-1\r\n\r\n\n  \r\nPING\n", "[PING]"},
    {"*1048577\r\n$1048576\r\nnot all here", ""},
    {"SET  k\t\"a b\" 'c d' \"\"\r\n", "[SET|k|a b|c d|]"},
    {"ECHO \"\\x41\\n\\\"\\q\\xZZ\" 'it\\'s \\n' a\"b c\"\r\n", "[ECHO|A\n\"qxZZ|it's \\n|ab c]"},
    {"ECHO \"open\r\n", "unbalanced quotes in request"},
    {"ECHO 'a'b\r\n", "unbalanced quotes in request"},
    {"*x\r\n", "invalid multibulk length"},
    {"*01\r\n", "invalid multibulk length"},
    {"*1048578\r\n", "invalid multibulk length"},
    {"*9999999999999999999999999", "invalid multibulk length"},
    {"*1\r\n+PING\r\n", "expected '$', got '+'"},
    {"*1\r\n$-1\r\n", "invalid bulk length"},
    {"*1\r\n$9223372036854775807\r\n", "invalid bulk length"},
    {"*1\r\n$1048577\r\n", "invalid bulk length: it exceeds maximum allowed size (--max-value)"},
    {"*1\r\n$2\r\nPING\r\n", "expected CRLF after the bulk data"},
    {"GET /x HTTP/1.1\r\nDEL k\r\n", "HTTP"},
    {"PUT /\" HTTP/1.0\n", "HTTP"},
    {"post /\r\n", "HTTP"},
    {"PING\r\nHost: example\r\n", "[PING]HTTP"},
    {"SET k \"HTTP/1.1\"\r\n", "[SET|k|HTTP/1.1]"},
};

START_TEST(input_reads_the_same_however_it_is_cut) {
    expect(slice_of(cases[_i].input), trusted, cases[_i].expected);
}
END_TEST

START_TEST(stranger_gets_small_limits) {
    resp_limits stranger = {.stranger = true, .max_value = 1 * MIB};
    expect(SLICE("*10\r\n$16384\r\n"), stranger, "");
    expect(SLICE("*11\r\n"), stranger, "unauthenticated multibulk length");
    expect(SLICE("*1\r\n$16385\r\n"), stranger, "unauthenticated bulk length");
}
END_TEST

START_TEST(endless_line_is_refused) {
    char *line = memset(xmalloc(RESP_MAX_LINE + 1), 'a', RESP_MAX_LINE + 1);
    expect((slice){line, RESP_MAX_LINE}, trusted, "");
    expect((slice){line, RESP_MAX_LINE + 1}, trusted, "too big inline request");
    free(line);
}
END_TEST

START_TEST(integers_are_read_as_redis_reads_them) {
    int64_t number;
    ck_assert(parse_redis_integer(SLICE("0"), &number) && number == 0);
    ck_assert(parse_redis_integer(SLICE("9223372036854775807"), &number) && number == INT64_MAX);
    ck_assert(parse_redis_integer(SLICE("-9223372036854775808"), &number) && number == INT64_MIN);
    const char *wrong[] = {"", "-", "-0", "+1", "01", " 1", "1 ", "9223372036854775808"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        ck_assert_msg(!parse_redis_integer(slice_of(wrong[i]), &number), "'%s'", wrong[i]);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, input_reads_the_same_however_it_is_cut, 0, COUNT_OF(cases));
    tcase_add_test(tests, stranger_gets_small_limits);
    tcase_add_test(tests, endless_line_is_refused);
    tcase_add_test(tests, integers_are_read_as_redis_reads_them);
}
