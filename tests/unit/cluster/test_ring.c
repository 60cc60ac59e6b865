#include "tests/unit/unit.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"
#include "common/protocol/frame.h"

#include <xxhash.h>

/* `count` entries, 1000 wide but for the last, all on two nodes. */
static ring *sample_ring(size_t count) {
    ring *made = ring_new(7, (ring_settings){UINT64_MAX - 1, WRITE_ACK_ALL, 2000, 10000, MIB, 5,
                                             .migration_rate = 0});
    made->version = 9;
    member_add(&made->nodes, &(member_identity){1, .url = "http://a:1"}, MEMBER_ACTIVE);
    member_add(&made->nodes, &(member_identity){2, .url = "http://[::1]:2"}, MEMBER_DRAINING);
    made->vnodes = xcalloc(count, sizeof(vnode));
    made->vnode_count = count;
    for (uint32_t i = 0; i < count; i++)
        made->vnodes[i] = (vnode){
            .span = {i * 1000, i + 1 < count ? i * 1000 + 999 : UINT32_MAX},
            .version = 8,
            .copy_count = 2,
            .copies = {{1, COPY_COMPLETE, 1}, {2, COPY_JOINING, 8}},
        };
    return made;
}

START_TEST(an_entry_owns_its_own_position_and_those_after_its_predecessor) {
    for (uint32_t count = 1; count < 20; count++) {
        ring *r = sample_ring(count);
        for (uint32_t i = 0; i < count; i++) {
            ck_assert_ptr_eq(ring_owner(r, r->vnodes[i].span.first), &r->vnodes[i]);
            ck_assert_ptr_eq(ring_owner(r, r->vnodes[i].span.last), &r->vnodes[i]);
        }
        ring_release(r);
    }
}
END_TEST

static uint32_t position_of(const char *key) {
    return order_position(key_order((key_hashing){.seed = 42}, 0, slice_of(key)));
}

static uint32_t hash_of(const char *text) {
    return (uint32_t)(XXH3_64bits_withSeed(text, strlen(text), 42) >> 32);
}

START_TEST(a_position_is_the_top_of_the_hash_of_the_tag_or_key) {
    ck_assert_uint_eq(position_of("plain"), hash_of("plain"));
    ck_assert_uint_eq(position_of("a{user}b{c}"), hash_of("user"));
    ck_assert_uint_eq(position_of("a{{user}}"), hash_of("{user"));
    ck_assert_uint_eq(position_of("a{}{user}"), hash_of("a{}{user}"));
    ck_assert_uint_eq(position_of("a{open"), hash_of("a{open"));
    ck_assert(key_order((key_hashing){.seed = 42}, 0, SLICE("{t}1")) !=
              key_order((key_hashing){.seed = 42}, 0, SLICE("{t}2")));
}
END_TEST

START_TEST(a_ring_survives_its_text) {
    ring *original = sample_ring(3);
    original->vnodes[1].floor = UINT64_MAX - 2;
    failure why;
    ring *copy = ring_parse(ring_text(original), &why);
    ck_assert_msg(copy, "%s", why.text);
    ck_assert(slice_equal(ring_text(copy), ring_text(original)));
    ck_assert_uint_eq(copy->settings.hash_seed, UINT64_MAX - 1);
    ck_assert_uint_eq(copy->vnodes[1].floor, UINT64_MAX - 2);
    ck_assert_uint_eq(copy->vnodes[1].span.first, 1000);
    ring_release(copy);
    ring_release(original);
}
END_TEST

static void assert_refused(ring *broken, const char *cause) {
    failure why;
    ck_assert_ptr_null(ring_parse(ring_text(broken), &why));
    ck_assert_msg(strstr(why.text, cause), "%s", why.text);
    ring_release(broken);
}

START_TEST(a_ring_that_breaks_a_rule_is_refused_by_name) {
    ring *r = sample_ring(2);
    r->vnodes[1].span.last = 5000;
    assert_refused(r, "4294967295");
    r = sample_ring(3);
    r->vnodes[1].span.last = 10;
    assert_refused(r, "order of their positions");
    r = sample_ring(1);
    r->vnodes[0].copies[1].node = 1;
    assert_refused(r, "different listed node");
    r = sample_ring(1);
    r->vnodes[0].phase = VNODE_HANDOVER;
    assert_refused(r, "handover");
}
END_TEST

START_TEST(a_peer_is_sent_the_ring_once_and_only_if_it_needs_it) {
    ring *r = sample_ring(1);
    buffer out = {0};
    uint64_t known = 8;
    frame_share_ring(&out, r, 8, &known);
    ck_assert_uint_eq(buffer_size(&out), 0);
    frame_share_ring(&out, r, 9, &known);
    frame_share_ring(&out, r, 9, &known);
    frame sent;
    ck_assert_int_eq(frame_parse(buffer_slice(&out), &sent), FRAME_WHOLE);
    ck_assert_uint_eq(buffer_size(&out), FRAME_HEADER_SIZE + sent.payload.size);

    r->version = 3;
    ring *taken = frame_take_ring(sent.payload, r, &known);
    ck_assert_uint_eq(taken->version, 9);
    r->cluster = 8;
    ck_assert_ptr_null(frame_take_ring(sent.payload, r, &known));
    ring_release(taken);
    ring_release(r);
    buffer_free(&out);
}
END_TEST

START_TEST(a_majority_is_more_than_half) {
    const unsigned expected[] = {0, 1, 2, 2, 3, 3, 4};
    for (unsigned copies = 1; copies <= MAX_VNODE_COPIES; copies++) {
        ck_assert_uint_eq(write_quorum(WRITE_ACK_MAJORITY, copies), expected[copies]);
        ck_assert_uint_eq(write_quorum(WRITE_ACK_ALL, copies), copies);
        ck_assert_uint_eq(write_quorum(WRITE_ACK_PRIMARY, copies), 1);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, an_entry_owns_its_own_position_and_those_after_its_predecessor);
    tcase_add_test(tests, a_position_is_the_top_of_the_hash_of_the_tag_or_key);
    tcase_add_test(tests, a_ring_survives_its_text);
    tcase_add_test(tests, a_ring_that_breaks_a_rule_is_refused_by_name);
    tcase_add_test(tests, a_peer_is_sent_the_ring_once_and_only_if_it_needs_it);
    tcase_add_test(tests, a_majority_is_more_than_half);
}
