#include "common/http/client.h"
#include "tests/unit/common/site.h"

#include <stdio.h>
#include <stdlib.h>

static site *s;
static http_client *client;
static size_t finished;
static int status;
static buffer summary; /* the last result's error, location, body and Hint header */

static void on_done(void *context, const http_result *result) {
    (void)context;
    finished++;
    status = result->status;
    buffer_clear(&summary);
    buffer_printf(&summary, "%s;%s;", result->error, result->location ? result->location : "");
    buffer_append_slice(&summary, result->body);
    const char *hint = http_result_header(result, "hint");
    if (hint)
        buffer_printf(&summary, "hint=%s", hint);
}

static void start(void) {
    s = site_start((http_server_options){.access = {.token = "t0ken"}});
    client = http_client_new(s->loop, NULL);
    finished = 0;
}

static void stop(void) {
    http_client_free(client);
    site_stop(s);
    buffer_free(&summary);
}

static http_call *call(const char *path, http_call_options options) {
    char url[400];
    snprintf(url, sizeof url, "%s%s", address_url(http_server_address(s->server)).text, path);
    options.url = url;
    options.bearer = "t0ken";
    options.done = on_done;
    return http_client_send(client, &options);
}

START_TEST(calls_share_a_connection_and_ignore_proxy_variables) {
    setenv("http_proxy", "unusable://", 1);
    unsetenv("no_proxy");
    unsetenv("NO_PROXY");
    for (size_t i = 1; i <= 3; i++) {
        call("/echo/k", (http_call_options){.body = SLICE("{}"), .borrow_body = i == 2});
        TURN_UNTIL(s->loop, finished == i);
        ck_assert_str_eq(text_of(&summary), "status 200;;<k||{}>");
    }
    buffer metrics = {0};
    http_server_write_metrics(s->server, &metrics);
    ASSERT_HAS(text_of(&metrics), "ringcache_http_connections 1\n");
    ASSERT_HAS(text_of(&metrics), "ringcache_http_responses_total{code=\"200\"} 3\n");
    buffer_free(&metrics);
}

START_TEST(redirect_is_reported_and_not_followed) {
    call("/later", (http_call_options){0});
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    http_respond(s->tickets[0],
                 &(http_response){307, .headers = SLICE("Location: /health\r\nHint: 7\r\n")});
    TURN_UNTIL(s->loop, finished == 1);
    ck_assert_int_eq(status, 307);
    ASSERT_HAS(text_of(&summary), "/health;hint=7");
}

START_TEST(silence_and_oversized_replies_fail_the_call) {
    call("/later", (http_call_options){.timeout = 50});
    TURN_UNTIL(s->loop, finished == 1);
    ck_assert_int_eq(status, 0);
    ASSERT_HAS(text_of(&summary), "timed out");
    call("/large", (http_call_options){.max_reply = 1000});
    TURN_UNTIL(s->loop, finished == 2);
    ck_assert_int_eq(status, 0);
    ASSERT_HAS(text_of(&summary), "over 1000 bytes");
}

START_TEST(bad_url_fails_from_the_loop) {
    http_client_send(client, &(http_call_options){.url = "http://[", .done = on_done});
    ck_assert_uint_eq(finished, 0);
    TURN_UNTIL(s->loop, finished == 1);
    ck_assert_int_eq(status, 0);
}

START_TEST(cancelled_call_is_never_reported) {
    http_call *first = call("/later", (http_call_options){0});
    call("/later", (http_call_options){0});
    TURN_UNTIL(s->loop, s->ticket_count == 2);
    http_call_cancel(first);
    http_respond_text(s->tickets[0], 200, "");
    http_respond_text(s->tickets[1], 200, "");
    TURN_UNTIL(s->loop, finished > 0);
    settle(s->loop);
    ck_assert_uint_eq(finished, 1);
    call("/later", (http_call_options){0}); /* left for http_client_free() */
    TURN_UNTIL(s->loop, s->ticket_count == 3);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, calls_share_a_connection_and_ignore_proxy_variables);
    tcase_add_test(tests, redirect_is_reported_and_not_followed);
    tcase_add_test(tests, silence_and_oversized_replies_fail_the_call);
    tcase_add_test(tests, bad_url_fails_from_the_loop);
    tcase_add_test(tests, cancelled_call_is_never_reported);
}
