#include "common/http/server.h"
#include "common/peers/wire.h"
#include "tests/unit/common/support.h"

#include <stdio.h>

enum {
    DIALER = 11,
    ACCEPTOR = 22,
};

typedef struct {
    wire *wire;
    size_t frames, drains;
    buffer payloads;
    bool pause_at_each_frame, close_at_first_frame;
    bool closed, was_established;
    failure reason;
} wire_end;

static loop *the_loop;
static http_server *server;
static wire_end near, far;

static void on_frame(void *context, const frame *got) {
    wire_end *end = context;
    end->frames++;
    buffer_append_slice(&end->payloads, got->payload);
    if (end->pause_at_each_frame)
        wire_pause(end->wire);
    if (end->close_at_first_frame) {
        wire_close(end->wire);
        end->wire = NULL;
    }
}

static void on_drained(void *context) {
    wire_end *end = context;
    end->drains++;
}

static void on_closed(void *context, const char *reason) {
    wire_end *end = context;
    end->closed = true;
    end->was_established = wire_established(end->wire);
    end->wire = NULL;
    fail(&end->reason, "%s", reason);
}

static void accept_wire(void *context, const http_request *asked) {
    (void)context;
    far.wire = wire_accept(asked, ACCEPTOR, PROTOCOL_FIRST,
                           (wire_handlers){on_frame, on_drained, on_closed, .context = &far});
}

static void start(void) {
    static const http_route route = {METHOD_GET, WIRE_PATH, HTTP_CLUSTER, .handler = accept_wire};
    http_server_options options = {LOOPBACK, {.secret = "s3cret"}, &route, .route_count = 1};
    failure why;
    the_loop = loop_new();
    server = http_server_new(the_loop, &options, &why);
    near = far = (wire_end){0};
}

static void stop(void) {
    wire_close(near.wire);
    wire_close(far.wire);
    buffer_free(&near.payloads);
    buffer_free(&far.payloads);
    http_server_free(server);
    loop_free(the_loop);
}

static void dial_host(const char *host, uint64_t token, const char *secret) {
    char url[64];
    snprintf(url, sizeof url, "http://%s:%u", host, http_server_address(server)->port);
    near.wire = wire_dial(the_loop, url, token, secret, DIALER,
                          (wire_handlers){on_frame, on_drained, on_closed, .context = &near});
}

static void put_frame(wire_end *end, slice payload) {
    buffer *out = wire_output(end->wire);
    size_t begun = frame_begin(out, FRAME_PING);
    buffer_append_slice(out, payload);
    frame_end(out, begun);
}

START_TEST(frames_put_before_the_upgrade_arrive_after_it) {
    dial_host(_i ? "localhost" : "127.0.0.1", ACCEPTOR, "s3cret");
    put_frame(&near, SLICE("one"));
    put_frame(&near, SLICE("two"));
    ck_assert(!wire_established(near.wire));
    ck_assert_uint_eq(wire_unsent(near.wire), 16);
    TURN_UNTIL(the_loop, far.frames == 2);
    ck_assert_str_eq(text_of(&far.payloads), "onetwo");
    ck_assert_uint_eq(wire_peer_token(far.wire), DIALER);
    put_frame(&far, SLICE("back"));
    TURN_UNTIL(the_loop, near.frames == 1);
    ck_assert(wire_established(near.wire));
}

START_TEST(failed_dial_sends_no_frame_and_names_the_cause) {
    static const struct {
        const char *host;
        uint64_t token;
        const char *secret, *cause;
    } dials[] = {
        {"127.0.0.1", ACCEPTOR, "wrong", "401"},
        {"127.0.0.1", ACCEPTOR, NULL, "--secret-file"},
        {"127.0.0.1", ACCEPTOR + 1, "s3cret", "another process"},
        {"bad host", ACCEPTOR, "s3cret", "expected a host name"},
    };
    dial_host(dials[_i].host, dials[_i].token, dials[_i].secret);
    put_frame(&near, SLICE("lost"));
    TURN_UNTIL(the_loop, near.closed);
    ASSERT_HAS(near.reason.text, dials[_i].cause);
    ck_assert(!near.was_established && far.frames == 0);
}

START_TEST(dial_to_a_stopped_server_is_refused) {
    http_server_drain(server, NULL, NULL);
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    TURN_UNTIL(the_loop, near.closed);
    ASSERT_HAS(near.reason.text, "refused");
}

START_TEST(other_protocol_version_is_refused) {
    raw_client client = raw_connect(the_loop, http_server_address(server));
    raw_send(&client, SLICE("GET " WIRE_PATH " HTTP/1.1\r\nAuthorization: Bearer s3cret\r\n"
                            "Upgrade: ringcache\r\nRingcache-Protocol: 999\r\n\r\n"));
    raw_await(&client, "wrong_protocol");
    raw_close(&client);
}

START_TEST(large_frame_arrives_whole) {
    buffer payload = {0};
    for (uint32_t i = 0; i < 3 * MIB; i++)
        put_u32(&payload, i);
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    put_frame(&near, buffer_slice(&payload));
    TURN_UNTIL(the_loop, far.frames == 1);
    ck_assert(slice_equal(buffer_slice(&far.payloads), buffer_slice(&payload)));
    ck_assert(near.drains == 1 && wire_unsent(near.wire) == 0);
    buffer_free(&payload);
}

START_TEST(pause_holds_the_very_next_frame_and_the_close_behind_it) {
    far.pause_at_each_frame = true;
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    TURN_UNTIL(the_loop, wire_established(near.wire));
    for (int i = 0; i < 3; i++)
        put_frame(&near, SLICE("x"));
    wire_close(near.wire);
    near.wire = NULL;
    for (size_t expected = 1; expected <= 3; expected++) {
        settle(the_loop);
        ck_assert(far.frames == expected && !far.closed);
        wire_resume(far.wire);
    }
    TURN_UNTIL(the_loop, far.closed);
}

START_TEST(wire_closed_by_its_handler_calls_no_other) {
    far.close_at_first_frame = true;
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    put_frame(&near, SLICE("one"));
    put_frame(&near, SLICE("two"));
    TURN_UNTIL(the_loop, near.closed);
    ck_assert(near.was_established && far.frames == 1 && !far.closed);
}

START_TEST(oversized_frame_closes_the_wire) {
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    buffer_append_slice(wire_output(near.wire), SLICE("\xff\xff\xff\xff\x02"));
    TURN_UNTIL(the_loop, far.closed);
    ASSERT_HAS(far.reason.text, "oversized");
}

START_TEST(patience_counts_from_the_last_bytes_received) {
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    TURN_UNTIL(the_loop, wire_established(near.wire));
    wire_set_patience(near.wire, 100);
    millis last_sent = clock_steady();
    for (millis end = last_sent + 300; last_sent < end;) {
        last_sent = clock_steady();
        put_frame(&far, SLICE("alive"));
        turn_briefly(the_loop);
    }
    TURN_UNTIL(the_loop, near.closed);
    ck_assert_str_eq(near.reason.text, "timed out");
    ck_assert_int_ge(clock_steady() - last_sent, 100);
}

START_TEST(small_frame_passes_a_large_one_that_goes_in_pieces) {
    dial_host("127.0.0.1", ACCEPTOR, "s3cret");
    TURN_UNTIL(the_loop, wire_established(near.wire));
    rope large = {0};
    size_t begun = frame_begin(&large.own, FRAME_REPLY);
    repeat(&large.own, "0123456789", MIB);
    frame_end(&large.own, begun);
    wire_send_in_pieces(near.wire, &large);
    rope_free(&large);
    put_frame(&near, SLICE("small"));
    TURN_UNTIL(the_loop, far.frames == 2);
    buffer expected = {0};
    buffer_printf(&expected, "small");
    repeat(&expected, "0123456789", MIB);
    ck_assert(slice_equal(buffer_slice(&far.payloads), buffer_slice(&expected)));
    ck_assert_uint_eq(wire_unsent_pieces(near.wire), 0);
    buffer_free(&expected);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, small_frame_passes_a_large_one_that_goes_in_pieces);
    tcase_add_loop_test(tests, frames_put_before_the_upgrade_arrive_after_it, 0, 2);
    tcase_add_loop_test(tests, failed_dial_sends_no_frame_and_names_the_cause, 0, 4);
    tcase_add_test(tests, dial_to_a_stopped_server_is_refused);
    tcase_add_test(tests, other_protocol_version_is_refused);
    tcase_add_test(tests, large_frame_arrives_whole);
    tcase_add_test(tests, pause_holds_the_very_next_frame_and_the_close_behind_it);
    tcase_add_test(tests, wire_closed_by_its_handler_calls_no_other);
    tcase_add_test(tests, oversized_frame_closes_the_wire);
    tcase_add_test(tests, patience_counts_from_the_last_bytes_received);
}
