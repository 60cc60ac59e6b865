#include "tests/unit/common/site.h"

#include <sys/socket.h>

#define GET(path) "GET " path " HTTP/1.1\r\nHost: localhost\r\n\r\n"
#define PUT(headers) "PUT /echo/k HTTP/1.1\r\nHost: localhost\r\n" headers "\r\n\r\n"
#define CHUNKED PUT("Transfer-Encoding: chunked")

static const struct {
    const char *sent, *expected;
} transcripts[] = {
    {GET("/echo/a/b%2Fc+d%2541?a=x+y%26"), "<a/b/c+d%41|x+y&|>"},
    {GET("/echo/k?&a&b="), "<k||>"},
    {GET("/admin/n1/act"), "<n1||>"},
    {GET("http://localhost:1/echo/k?a=1"), "<k|1|>"},
    {"\r\n" GET("/health") "\r\n" GET("/echo/second"), "<second||>"},
    {PUT("Content-Length: 2") "hi" GET("/health"), "<k||hi>HTTP/1.1 200"},
    {CHUNKED "2;x=y\r\nhi\r\n1\r\n!\r\n0\r\nHost: t\r\n\r\n" GET("/health"),
     "<k||hi!>HTTP/1.1 200"},
    {PUT("Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 2") "hi", "<k||hi>"},
    {PUT("Connection: Upgrade\r\nUpgrade: h2c") GET("/health"), "<k||>HTTP/1.1 200"},
    {PUT("Empty:\r\nContent-Length: 1 ") "x", "<k||x>"},
    {"HEAD /echo/k HTTP/1.1\r\n\r\n" GET("/health"), "Content-Length: 5\r\n\r\nHTTP/1.1 200"},
    {"GET /health HTTP/1.0\r\n\r\n", "Connection: close\r\n"},
    {"GET /health HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", "Connection: keep-alive\r\n"},
    {GET("/admin/n1/n2/act"), "404 Not Found"},
    {"DELETE /echo/k HTTP/1.1\r\n\r\n", "Allow: GET, HEAD, POST, PUT\r\n"},
    {"PUT /no HTTP/1.1\r\nContent-Length: 5\r\n\r\nGET /" GET("/echo/next"), "<next||>"},
    {GET("/echo/"), "400 Bad Request"},
    {GET("/echo/%4"), "bad percent-encoding"},
    {GET("/echo/k?a=%zz"), "bad percent-encoding"},
    {GET("/echo/k?\"c=1"), "unknown query parameter '\\\"c'"},
    {GET("/echo/k?a=1&a=2"), "'a' is given twice"},
    {"nonsense\r\n\r\n", "400 Bad Request"},
    {"GET /health HTTP/2.0\r\n\r\n", "400 Bad Request"},
    {"OPTIONS * HTTP/1.1\r\n\r\n", "400 Bad Request"},
    {"GET /health HTTP/1.1\r\nHo", "400 Bad Request"},
    {PUT("Content-Length: 3") "hi", "400 Bad Request"},
    {PUT("Content-Length: -1"), "400 Bad Request"},
    {PUT("Content-Length: 1\r\nContent-Length: 2") "hi", "400 Bad Request"},
    {PUT("Content-Length: 5\r\nTransfer-Encoding: chunked") "0\r\n\r\n", "400 Bad Request"},
    {PUT("Transfer-Encoding: gzip, chunked") "0\r\n\r\n", "400 Bad Request"},
    {PUT("Host: localhost"), "two Host headers"},
    {CHUNKED "z\r\n", "400 Bad Request"},
    {PUT("Content-Length: 99999999999999"), "413 Content Too Large"},
    {CHUNKED "1\r\nx\r\nffffffffffff\r\n", "413 Content Too Large"},
    {"GET /health HTTP/1.1\r\nContent-Length: 70000\r\n\r\n", "413 Content Too Large"},
};

static site *s;
static raw_client client;

static void start(http_server_options options) {
    s = site_start(options);
    client = site_connect(s);
}

static void stop(void) {
    raw_close(&client);
    site_stop(s);
}

START_TEST(request_gets_its_answer) {
    start((http_server_options){0});
    site_expect(s, transcripts[_i].sent, transcripts[_i].expected);
    stop();
}

START_TEST(answer_is_the_same_for_one_byte_at_a_time) {
    start((http_server_options){0});
    for (const char *at = transcripts[_i].sent; *at; at++) {
        raw_send(&client, (slice){at, 1});
        turn_briefly(s->loop);
    }
    shutdown(client.fd, SHUT_WR);
    ASSERT_HAS(raw_await_end(&client), transcripts[_i].expected);
    stop();
}

START_TEST(oversized_target_and_head_are_refused_before_they_end) {
    static const char *const beginnings[] = {"GET /echo/", "GET / HTTP/1.1\r\nA: "};
    static const char *const statuses[] = {"HTTP/1.1 414", "HTTP/1.1 431"};
    start((http_server_options){0});
    buffer sent = {0};
    repeat(&sent, beginnings[_i], 1);
    repeat(&sent, "a", 64 * KIB);
    raw_send(&client, buffer_slice(&sent));
    ASSERT_HAS(raw_await_end(&client), statuses[_i]);
    buffer_free(&sent);
    stop();
}

START_TEST(body_limit_is_exact_and_its_refusal_reaches_a_client_that_keeps_sending) {
    start((http_server_options){0});
    for (size_t excess = 0; excess < 2; excess++) {
        http_server_set_max_value(s->server, 8 * MIB - excess);
        buffer sent = {0};
        repeat(&sent, PUT("Content-Length: 8388608"), 1);
        repeat(&sent, "0123456789abcdef", 8 * MIB / 16);
        raw_send(&client, buffer_slice(&sent));
        raw_await(&client, excess ? "HTTP/1.1 413" : "cdef>");
        buffer_free(&sent);
    }
    ck_assert_uint_eq(s->handled, 1);
    stop();
}

START_TEST(answers_leave_in_the_order_of_their_requests) {
    start((http_server_options){.max_open = 4});
    raw_send(&client,
             SLICE(GET("/later") GET("/later") GET("/echo/c") GET("/later") GET("/echo/e")));
    shutdown(client.fd, SHUT_WR);
    TURN_UNTIL(s->loop, s->ticket_count == 3);
    http_respond_text(s->tickets[2], 200, "<d>");
    http_respond_text(s->tickets[1], 200, "<b>");
    http_respond_text(s->tickets[1], 200, "<twice>");
    settle(s->loop);
    ck_assert_str_eq(raw_poll(&client), "");
    ck_assert_uint_eq(s->handled, 1);

    http_respond_text(s->tickets[0], 200, "<a>");
    const char *at = raw_await_end(&client);
    for (const char *expected = "abcde"; *expected; expected++) {
        at = strchr(at, '<');
        ck_assert(at && *++at == *expected);
    }
    stop();
}

START_TEST(continue_waits_for_earlier_answers_and_never_precedes_a_refusal) {
    start((http_server_options){.max_open = 4});
    raw_send(&client, SLICE(GET("/later") PUT("Expect: 100-continue\r\nContent-Length: 2")));
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    http_respond_text(s->tickets[0], 200, "first");
    raw_await(&client, "firstHTTP/1.1 100 Continue\r\n\r\n");
    raw_send(&client, SLICE("hi" PUT("Expect: 100-continue\r\nContent-Length: 99999999")));
    ASSERT_HAS(raw_await_end(&client), "<k||hi>HTTP/1.1 413");
    stop();
}

START_TEST(ticket_of_a_departed_client_does_not_answer_its_successor) {
    start((http_server_options){0});
    raw_send(&client, SLICE(GET("/later")));
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    setsockopt(client.fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    raw_close(&client);
    TURN_UNTIL(s->loop, s->peers_closed == 1);

    client = site_connect(s);
    raw_send(&client, SLICE(GET("/later")));
    TURN_UNTIL(s->loop, s->ticket_count == 2);
    ck_assert_uint_eq(s->tickets[0].slot, s->tickets[1].slot);
    ck_assert(!http_ticket_live(s->tickets[0]));
    http_respond_text(s->tickets[0], 200, "stale");
    http_respond_text(s->tickets[1], 200, "fresh");
    raw_await(&client, "fresh");
    stop();
}

START_TEST(paused_peer_gets_no_handler_until_resumed) {
    start((http_server_options){.max_open = 4});
    raw_send(&client, SLICE(GET("/later")));
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    http_peer_pause(s->last_peer);
    raw_send(&client, SLICE(GET("/echo/k")));
    http_respond_text(s->tickets[0], 200, "first");
    settle(s->loop);
    ck_assert_uint_eq(s->handled, 0);
    http_peer_resume(s->last_peer);
    raw_await(&client, "<k||>");
    stop();
}

START_TEST(client_that_does_not_read_is_held_back_and_then_dropped) {
    start((http_server_options){.max_open = HTTP_MAX_OPEN, .patience = 100});
    buffer sent = {0};
    repeat(&sent, GET("/large"), 500);
    raw_send(&client, buffer_slice(&sent));
    TURN_UNTIL(s->loop, s->peers_closed == 1);
    ck_assert_uint_lt(s->handled, 100);
    buffer_free(&sent);
    stop();
}

START_TEST(stalled_request_is_closed_but_an_idle_connection_is_not) {
    static const char *const stalls[] = {"GET /hea", PUT("Content-Length: 2") "h", CHUNKED};
    start((http_server_options){.patience = 50});
    raw_send(&client, SLICE(GET("/health")));
    raw_client stalled = site_connect(s);
    raw_send(&stalled, slice_of(stalls[_i]));
    raw_await_end(&stalled);
    raw_send(&client, SLICE(GET("/echo/alive")));
    raw_await(&client, "<alive||>");
    raw_close(&stalled);
    stop();
}

START_TEST(head_that_trickles_for_ever_is_cut_off) {
    start((http_server_options){.patience = 200});
    raw_send(&client, SLICE("GET /health HTTP/1.1\r\nSlow: "));
    while (!*raw_poll(&client) && !client.ended) {
        raw_send(&client, SLICE("z"));
        settle(s->loop);
    }
    ASSERT_HAS(raw_poll(&client), "HTTP/1.1 408");
    stop();
}

START_TEST(client_past_the_quota_gets_503_until_another_leaves) {
    client_quota quota = {.limit = 1};
    start((http_server_options){.quota = &quota});
    site_expect(s, GET("/echo/a"), "503 Service Unavailable");
    site_expect(s, GET("/echo/a"), "Retry-After: 1\r\n");
    site_expect(s, GET("/health"), "200 OK");
    site_expect(s, GET("/metrics"), "200 OK");
    shutdown(client.fd, SHUT_WR);
    TURN_UNTIL(s->loop, quota.count == 0);
    site_expect(s, GET("/echo/a"), "200 OK");
    stop();
}

START_TEST(stream_flows_until_the_client_leaves) {
    start((http_server_options){0});
    raw_send(&client, SLICE(GET("/stream")));
    raw_await(&client, "Transfer-Encoding: chunked\r\n\r\n");
    ck_assert(http_stream_write(s->tickets[0], SLICE("data: 12345\n\n")));
    raw_await(&client, "d\r\ndata: 12345\n\n\r\n");
    shutdown(client.fd, SHUT_WR);
    TURN_UNTIL(s->loop, s->peers_closed == 1);
    ck_assert(!http_stream_write(s->tickets[0], SLICE("late")));
    stop();
}

START_TEST(stream_ends_when_its_reader_falls_far_behind) {
    static const char block[64 * KIB];
    start((http_server_options){0});
    raw_send(&client, SLICE(GET("/stream")));
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    for (int i = 0; http_stream_write(s->tickets[0], (slice){block, sizeof block}); i++)
        ck_assert_int_lt(i, 100);
    stop();
}

static void set_flag(void *flag) {
    *(bool *)flag = true;
}

START_TEST(drain_answers_what_is_open_and_closes_the_idle) {
    start((http_server_options){0});
    raw_client idle = site_connect(s);
    raw_send(&client, SLICE(GET("/later") GET("/echo/queued")));
    TURN_UNTIL(s->loop, s->ticket_count == 1);
    bool done = false;
    http_server_drain(s->server, set_flag, &done);
    raw_await_end(&idle);
    ck_assert(!done);
    http_respond_text(s->tickets[0], 200, "first");
    ASSERT_HAS(raw_await_end(&client), "Connection: close\r\nContent-Length: 10\r\n\r\n<queued||>");
    shutdown(client.fd, SHUT_WR);
    TURN_UNTIL(s->loop, done);
    raw_close(&idle);
    stop();
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, request_gets_its_answer, 0, COUNT_OF(transcripts));
    tcase_add_loop_test(tests, answer_is_the_same_for_one_byte_at_a_time, 0, COUNT_OF(transcripts));
    tcase_add_loop_test(tests, oversized_target_and_head_are_refused_before_they_end, 0, 2);
    tcase_add_test(tests, body_limit_is_exact_and_its_refusal_reaches_a_client_that_keeps_sending);
    tcase_add_test(tests, answers_leave_in_the_order_of_their_requests);
    tcase_add_test(tests, continue_waits_for_earlier_answers_and_never_precedes_a_refusal);
    tcase_add_test(tests, ticket_of_a_departed_client_does_not_answer_its_successor);
    tcase_add_test(tests, paused_peer_gets_no_handler_until_resumed);
    tcase_add_test(tests, client_that_does_not_read_is_held_back_and_then_dropped);
    tcase_add_loop_test(tests, stalled_request_is_closed_but_an_idle_connection_is_not, 0, 3);
    tcase_add_test(tests, head_that_trickles_for_ever_is_cut_off);
    tcase_add_test(tests, client_past_the_quota_gets_503_until_another_leaves);
    tcase_add_test(tests, stream_flows_until_the_client_leaves);
    tcase_add_test(tests, stream_ends_when_its_reader_falls_far_behind);
    tcase_add_test(tests, drain_answers_what_is_open_and_closes_the_idle);
}
