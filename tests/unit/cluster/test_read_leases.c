/* A primary's end of read leases. */
#include "tests/unit/cluster/rig.h"

#include "common/protocol/read_lease.h"

#define ROOM 512

/* The link's process is a balancer, and node 1 has given it a lease. */
static rig *open_with_lease(void) {
    rig *r = open_rig();
    r->draft->protocol = PROTOCOL_LOAD;
    member_add(&r->draft->balancers, &(member_identity){NODES + 1, .url = "http://host:2"},
               MEMBER_ACTIVE);
    publish(r, 1);
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    expect_frames(r, 1, "ring lease");
    return r;
}

static void send_on_key(rig *r, uint32_t id, command_id what, uint8_t flags) {
    send_command(r, r->draft->vnodes, (request){id, .flags = flags, .room = ROOM}, what, 0,
                 (slice){0});
    exchange(r);
}

static void lease_and_write(rig *r) {
    send_on_key(r, 1, COMMAND_GET, REQUEST_WANTS_LEASE);
    send_on_key(r, 2, COMMAND_INCR, 0);
}

static void pass(rig *r, millis time) {
    r->now += time;
    exchange(r);
}

START_TEST(write_waits_until_the_balancer_lets_go) {
    rig *r = open_with_lease();
    lease_and_write(r);
    expect_frames(r, 1, "1=leased revoke");
    send_u64(r, 1, FRAME_REVOKED, first_report(r, 1).sequence);
    expect_frames(r, 1, "2=done");
    close_rig(r);
}

START_TEST(balancer_that_asks_but_never_lets_go_delays_writes_once) {
    rig *r = open_with_lease();
    lease_and_write(r);
    pass(r, READ_LEASE / 2);
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    expect_frames(r, 1, "1=leased revoke");
    pass(r, READ_LEASE / 2);
    expect_frames(r, 1, "2=done");
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    lease_and_write(r);
    expect_frames(r, 1, "1=leased revoke 2=done");
    send_u64(r, 1, FRAME_REVOKED, first_report(r, 1).sequence);
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    expect_frames(r, 1, "lease");
    close_rig(r);
}

START_TEST(lease_follows_the_ring_and_needs_a_live_balancer) {
    rig *r = open_with_lease();
    publish(r, 1);
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    expect_frames(r, 1, "ring lease");
    r->draft->balancers.members->dead = true;
    publish(r, 1);
    send_u64(r, 1, FRAME_ASK_LEASE, 0);
    expect_frames(r, 1, "");
    close_rig(r);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, write_waits_until_the_balancer_lets_go);
    tcase_add_test(tests, balancer_that_asks_but_never_lets_go_delays_writes_once);
    tcase_add_test(tests, lease_follows_the_ring_and_needs_a_live_balancer);
}
