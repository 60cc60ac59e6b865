#include "tests/unit/unit.h"

#include "common/cluster/ring_json.h"
#include "master/state/record.h"

static buffer sample_with_pid(uint32_t pid) {
    ring *empty = ring_new(7, (ring_settings){.hash_seed = UINT64_MAX,
                                              .failure_timeout = 2000,
                                              .request_timeout = 10000,
                                              .max_value = MIB});
    empty->version = 3;
    child_record child = {CHILD_BALANCER, UINT64_MAX - 1, {pid, 123456, "boot/1"}};
    balancer_record balancer = {UINT64_MAX - 1, 7005, 7379};
    buffer text = {0};
    record_print(&(record){empty, 42, &child, 1, &balancer, 1}, &text);
    ring_release(empty);
    return text;
}

static void assert_refused(slice text, const char *words) {
    record state;
    failure why;
    ck_assert(!record_parse(text, &state, &why));
    ck_assert_msg(strstr(why.text, words), "\"%s\" lacks \"%s\"", why.text, words);
}

START_TEST(record_reads_back_exactly) {
    buffer text = sample_with_pid(812);
    record state;
    failure why;
    ck_assert_msg(record_parse(buffer_slice(&text), &state, &why), "%s", why.text);
    ck_assert_uint_eq(state.ring->settings.hash_seed, UINT64_MAX);
    ck_assert_uint_eq(state.children[0].ticket, UINT64_MAX - 1);
    ck_assert_uint_eq(state.children[0].process.pid, 812);
    ck_assert_uint_eq(state.balancers[0].redis_port, 7379);

    buffer again = {0};
    record_print(&state, &again);
    ck_assert(slice_equal(buffer_slice(&again), buffer_slice(&text)));
    record_free(&state);
    buffer_free(&again);
    buffer_free(&text);
}

/* As release 0.1.0 wrote it. Every later release must open it: never change this file. */
extern const slice embedded_format_1_json;

START_TEST(state_in_format_1_opens_whole) {
    record state;
    failure why;
    ck_assert_msg(record_parse(embedded_format_1_json, &state, &why), "%s", why.text);
    ck_assert_uint_eq(state.child_count, 3);
    ck_assert_uint_eq(state.balancers[0].redis_port, 17379);
    ck_assert_uint_eq(state.ring->nodes.count, 2);
    ck_assert_uint_eq(state.ring->vnode_count, 2);
    ck_assert_uint_eq(state.ring->vnodes[0].span.last, INT32_MAX);
    ck_assert_uint_eq(state.ring->vnodes[0].copies[1].node, 2);
    record_free(&state);
}

START_TEST(any_flipped_bit_or_truncation_is_refused) {
    buffer text = sample_with_pid(812);
    char *bytes = buffer_data(&text);
    for (size_t at = 0; at < buffer_size(&text) - 1; at++) {
        assert_refused((slice){bytes, at}, "is damaged");
        for (int bit = 0; bit < 8; bit++) {
            bytes[at] ^= 1 << bit;
            assert_refused(buffer_slice(&text), "");
            bytes[at] ^= 1 << bit;
        }
    }
    buffer_free(&text);
}

START_TEST(format_rises_only_with_the_protocol) {
    record state;
    failure why;
    ck_assert_msg(record_parse(embedded_format_1_json, &state, &why), "%s", why.text);
    ck_assert_uint_eq(state.ring->protocol, PROTOCOL_FIRST);
    for (unsigned format = 1; format <= 2; format++) {
        ring *same = ring_clone(state.ring);
        same->protocol = format == 1 ? PROTOCOL_FIRST : PROTOCOL_LATEST;
        buffer text = {0};
        record_print(&(record){.ring = same}, &text);
        cJSON *json = json_parse(buffer_slice(&text), &why);
        ck_assert_int_eq(cJSON_GetObjectItem(json, "format")->valueint, format);
        cJSON_Delete(json);
        buffer_free(&text);
        ring_release(same);
    }
    record_free(&state);
}

START_TEST(newer_format_is_not_called_damage) {
    assert_refused(SLICE("{\"format\": 3, \"unheard_of\": []}"), "format 3, from a newer release");
}

START_TEST(pid_that_would_signal_everyone_is_refused) {
    buffer text = sample_with_pid(1);
    assert_refused(buffer_slice(&text), "\"pid\"");
    buffer_free(&text);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, record_reads_back_exactly);
    tcase_add_test(tests, any_flipped_bit_or_truncation_is_refused);
    tcase_add_test(tests, state_in_format_1_opens_whole);
    tcase_add_test(tests, format_rises_only_with_the_protocol);
    tcase_add_test(tests, newer_format_is_not_called_damage);
    tcase_add_test(tests, pid_that_would_signal_everyone_is_refused);
}
