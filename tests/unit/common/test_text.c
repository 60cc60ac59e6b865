/* Text on its way in and out: secret files, escapes, percent-encoding and metrics. */
#include "common/base/percent.h"
#include "common/http/parser.h"
#include "common/log/escape.h"
#include "common/program/metrics.h"
#include "common/program/secret.h"
#include "tests/unit/common/support.h"

#include <stdlib.h>
#include <unistd.h>

static char *read_secret_from(slice contents, failure *why) {
    char path[] = "/tmp/ringcache-secret-XXXXXX";
    int fd = mkstemp(path);
    ck_assert_int_eq(write(fd, contents.data, contents.size), contents.size);
    close(fd);
    char *secret = secret_read(path, why);
    unlink(path);
    return secret;
}

START_TEST(secret_file_may_come_from_any_editor) {
    static const char *const files[] = {"pa ss", "pa ss\n", "pa ss\r\n", "\xef\xbb\xbfpa ss\r\n"};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        failure why;
        char *secret = read_secret_from(slice_of(files[i]), &why);
        ck_assert_pstr_eq(secret, "pa ss");
        free(secret);
    }
}

START_TEST(unusable_secret_file_is_explained_without_quoting_it) {
    const struct {
        slice contents;
        const char *cause;
    } files[] = {
        {SLICE("\r\n"), "is empty"},
        {SLICE("\xff\xfep\0w\0"), "UTF-16"},
        {SLICE("hunter2\nmore\n"), "more than one line"},
        {SLICE("hunter2\x1b"), "control character"},
    };
    failure why;
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        ck_assert_ptr_null(read_secret_from(files[i].contents, &why));
        ASSERT_HAS(why.text, files[i].cause);
        ck_assert_ptr_null(strstr(why.text, "hunter2"));
    }
    ck_assert_ptr_null(secret_read("/", &why));
    ASSERT_HAS(why.text, "cannot read /");
}

START_TEST(escapes_keep_text_and_disarm_the_rest) {
    slice hostile = SLICE("é\"\n\x1b\xc0\xaf\xed\xa0");
    buffer out = {0};
    escape_text(&out, hostile);
    ck_assert_str_eq(text_of(&out), "é\"\\x0a\\x1b\\xc0\\xaf\\xed\\xa0");
    buffer_clear(&out);
    escape_json(&out, hostile);
    ck_assert_str_eq(text_of(&out), "\"é\\\"\\u000a\\u001b\\ufffd\\ufffd\\ufffd\\ufffd\"");
    buffer_free(&out);
}

START_TEST(every_byte_survives_percent_encoding) {
    char bytes[256];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)i;
    buffer encoded = {0};
    buffer decoded = {0};
    percent_encode(&encoded, (slice){bytes, sizeof bytes});
    ck_assert(percent_decode(&decoded, buffer_slice(&encoded)));
    ck_assert(slice_equal(buffer_slice(&decoded), (slice){bytes, sizeof bytes}));
    buffer_clear(&encoded);
    percent_encode(&encoded, SLICE("a/b.c "));
    percent_encode(&encoded, SLICE("a/../b"));
    ck_assert_str_eq(text_of(&encoded), "a/b.c%20a%2F..%2Fb");
    buffer_free(&encoded);
    buffer_free(&decoded);
}

START_TEST(repeated_conditions_read_as_one_list) {
    slice input = SLICE("GET / HTTP/1.1\r\nIf-Match: \"1\"\r\nX: y\r\nif-match: \"2\"\r\n\r\n");
    http_parser parser = {0};
    http_parser_reset(&parser);
    ck_assert_int_eq(http_parser_feed(&parser, &input), PARSE_HEAD);
    ck_assert(slice_equal(http_header(&parser.request, "If-Match"), SLICE("\"1\", \"2\"")));
    ck_assert_ptr_null(http_header(&parser.request, "If-None-Match").data);
    http_parser_free(&parser);
}

START_TEST(histogram_is_cumulative_and_labels_are_escaped) {
    static const metric row = {"wait_seconds", METRIC_HISTOGRAM, 0, "Waits."};
    histogram waits = {0};
    histogram_record(&waits, 32);
    histogram_record(&waits, 33);
    histogram_record(&waits, 60000000);
    buffer out = {0};
    metric_write_sample(&out, &row, &waits, &(metric_label){"who", "\"\n"}, 1);
    const char *text = text_of(&out);
    ASSERT_HAS(text, "ringcache_wait_seconds_bucket{who=\"\\\"\\n\",le=\"0.000032\"} 1\n");
    ASSERT_HAS(text, "le=\"16.777216\"} 2\n");
    ASSERT_HAS(text, "le=\"+Inf\"} 3\n");
    ASSERT_HAS(text, "_sum{who=\"\\\"\\n\"} 60.000065\n");
    buffer_free(&out);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, secret_file_may_come_from_any_editor);
    tcase_add_test(tests, unusable_secret_file_is_explained_without_quoting_it);
    tcase_add_test(tests, escapes_keep_text_and_disarm_the_rest);
    tcase_add_test(tests, every_byte_survives_percent_encoding);
    tcase_add_test(tests, repeated_conditions_read_as_one_list);
    tcase_add_test(tests, histogram_is_cumulative_and_labels_are_escaped);
}
