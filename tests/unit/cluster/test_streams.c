/* Real nodes under hand-made rings, for orders of events that the simulation seldom reaches. */
#include "tests/unit/unit.h"

#include "childnode/replication/node.h"
#include "common/base/alloc.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"

#include <stdio.h>

#define NODES 3
#define TIMEOUT ((millis)2000)
#define SEED 1

typedef struct rig rig;
typedef struct host host;

typedef struct pipe_end {
    host *owner;
    channel *channel; /* NULL once closed */
    struct pipe_end *other;
    buffer output;
} pipe_end;

struct host {
    rig *rig;
    dataset *data;
    node *node;
    pipe_end link; /* the test's requests come in on this */
};

struct rig {
    host hosts[NODES + 1]; /* by id */
    pipe_end ends[512];
    size_t end_count;
    ring *draft;
    millis now;
    bool partitioned;
};

static void *dial(void *context, channel *channel, const member *peer) {
    host *from = context;
    rig *r = from->rig;
    ck_assert_uint_lt(r->end_count, COUNT_OF(r->ends));
    pipe_end *ends = &r->ends[r->end_count];
    r->end_count += 2;
    ends[0] = (pipe_end){from, channel, .other = &ends[1]};
    ends[1] = (pipe_end){&r->hosts[peer->id], .other = &ends[0]};
    ends[1].channel = node_accept(r->hosts[peer->id].node, &ends[1], node_id(from->node));
    return ends;
}

static void hang_up(void *handle) {
    ((pipe_end *)handle)->channel = NULL;
}

static buffer *output(void *handle) {
    return &((pipe_end *)handle)->output;
}

static void append(void *handle, slice bytes) {
    buffer_append_slice(output(handle), bytes);
}

static size_t unsent(void *handle) {
    return buffer_size(output(handle));
}

static void send_all(void *handle, rope *bytes, bool in_pieces) {
    (void)in_pieces;
    rope_flatten(bytes, output(handle));
}

static void deliver(buffer *bytes, const pipe_end *to) {
    frame next;
    while (frame_parse(buffer_slice(bytes), &next) == FRAME_WHOLE) {
        if (to->channel)
            node_receive(to->owner->node, to->channel, next);
        buffer_consume(bytes, FRAME_HEADER_SIZE + next.payload.size);
    }
}

static void exchange(rig *r) {
    for (int round = 0; round < 10; round++) {
        for (member_id id = 1; id <= NODES; id++) {
            node_set_time(r->hosts[id].node, (moment){r->now, r->now, r->now});
            node_work(r->hosts[id].node);
        }
        for (size_t i = 0; i < r->end_count && !r->partitioned; i++)
            deliver(&r->ends[i].output, r->ends[i].other);
    }
}

/* Gives every entry a new version, and the ring to node `first` ahead of the others. */
static void publish(rig *r, member_id first) {
    r->draft->version++;
    for (size_t i = 0; i < r->draft->vnode_count; i++)
        r->draft->vnodes[i].version = r->draft->version;
    ring *next = ring_clone(r->draft);
    node_install_ring(r->hosts[first].node, next);
    exchange(r);
    for (member_id id = 1; id <= NODES; id++)
        node_install_ring(r->hosts[id].node, next);
    ring_release(next);
    exchange(r);
}

static void add_follower(rig *r, vnode *entry, member_id id) {
    vnode_copy *copy = &entry->copies[entry->copy_count++];
    *copy = (vnode_copy){id, COPY_JOINING, r->draft->version + 1};
    publish(r, id);
    copy->state = COPY_COMPLETE;
    publish(r, id);
}

/* Two halves, on nodes 1 and 2, each followed by the other node. */
static rig *open_rig(void) {
    rig *r = xcalloc(1, sizeof *r);
    r->now = 1000;
    r->draft = ring_new(1, (ring_settings){SEED, WRITE_ACK_MAJORITY, TIMEOUT, .max_value = MIB});
    for (member_id id = 1; id <= NODES; id++) {
        member_identity identity = {id, .memory_limit = MIB, .url = "http://host:1"};
        member_add(&r->draft->nodes, &identity, MEMBER_ACTIVE);
        host *h = &r->hosts[id];
        *h = (host){r, dataset_new(MIB, id), .link = {h}};
        h->node = node_new(&identity, h->data,
                           (node_io){dial, hang_up, output, append, unsent, send_all, unsent, h});
        h->link.channel = node_accept(h->node, &h->link, NODES + 1);
    }
    exchange(r);
    vnode halves[] = {
        {{0, INT32_MAX}, .copy_count = 1, .copies = {{1, COPY_COMPLETE, 1}}},
        {{1U << 31, UINT32_MAX}, .copy_count = 1, .copies = {{2, COPY_COMPLETE, 1}}},
    };
    r->draft->vnodes = xmemdup(halves, sizeof halves);
    r->draft->vnode_count = 2;
    publish(r, 1);
    add_follower(r, &r->draft->vnodes[0], 2);
    add_follower(r, &r->draft->vnodes[1], 1);
    return r;
}

static void close_rig(rig *r) {
    for (member_id id = 1; id <= NODES; id++) {
        node_free(r->hosts[id].node);
        dataset_free(r->hosts[id].data);
        buffer_free(&r->hosts[id].link.output);
    }
    for (size_t i = 0; i < r->end_count; i++)
        buffer_free(&r->ends[i].output);
    ring_release(r->draft);
    free(r);
}

/* Sends the entry's primary a write of one of its keys, always the same. */
static void write_to(rig *r, const vnode *entry) {
    char key[16];
    request write = {.version = entry->version, .patience = UINT32_MAX, .flags = REQUEST_WRITES};
    unsigned attempt = 0;
    do {
        snprintf(key, sizeof key, "key%u", attempt++);
        write.position = order_position(key_order(SEED, slice_of(key)));
    } while (!arc_contains(entry->span, write.position));
    buffer commands = {0};
    buffer bytes = {0};
    request_put_command(&commands, COMMAND_INCR, 0, 1);
    put_bytes(&commands, slice_of(key));
    write.commands = buffer_slice(&commands);
    request_put(&bytes, &write);
    pipe_end *link = &r->hosts[vnode_primary(entry)].link;
    buffer_clear(&link->output);
    deliver(&bytes, link);
    buffer_free(&commands);
    buffer_free(&bytes);
}

static bool has_answered(const rig *r, member_id id) {
    frame sent;
    reply answer;
    return frame_parse(buffer_slice(&r->hosts[id].link.output), &sent) == FRAME_WHOLE &&
           reply_parse(sent.payload, &answer) && answer.outcome == OUTCOME_DONE;
}

static copy_report first_report(const rig *r, member_id id) {
    heartbeat beat;
    node_describe(r->hosts[id].node, &beat);
    copy_report report = beat.copies[0];
    heartbeat_free(&beat);
    return report;
}

START_TEST(write_in_flight_at_a_merge_reaches_the_follower) {
    rig *r = open_rig();
    vnode *halves = r->draft->vnodes;
    for (int i = 0; i < 10; i++)
        write_to(r, &halves[1]);
    /* Node 1 inherits sequence numbers higher than any that it has given out. */
    halves[1].copies[0].node = 1;
    halves[1].copies[1].node = halves[1].predecessor = 2;
    halves[1].phase = VNODE_HANDOVER;
    publish(r, 1);
    halves[1].predecessor = 0;
    halves[0].phase = halves[1].phase = VNODE_MERGING;
    publish(r, 1);
    ck_assert(first_report(r, 1).confirmed);

    write_to(r, &halves[0]);
    ck_assert(!has_answered(r, 1));
    halves[0].span.last = UINT32_MAX;
    halves[0].phase = VNODE_SERVING;
    r->draft->vnode_count = 1;
    publish(r, 2);
    ck_assert(has_answered(r, 1));
    ck_assert_uint_eq(dataset_count(r->hosts[2].data).items, 2);
    close_rig(r);
}
END_TEST

START_TEST(primary_cut_off_from_two_followers_gets_both_dropped) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    add_follower(r, entry, 3);
    write_to(r, entry);
    r->partitioned = true;
    publish(r, 1);
    for (int follower = 0; follower < 2; follower++) {
        ck_assert(!first_report(r, 1).confirmed);
        r->now += 2 * TIMEOUT;
        exchange(r);
        vnode_copy *stalled = vnode_copy_on(entry, first_report(r, 1).stalled);
        ck_assert(stalled && stalled->state == COPY_COMPLETE);
        stalled->state = COPY_LEAVING;
        publish(r, 1);
    }
    ck_assert(first_report(r, 1).confirmed);
    ck_assert(!has_answered(r, 1));
    entry->copy_count = 1;
    publish(r, 1);
    ck_assert(has_answered(r, 1));
    close_rig(r);
}
END_TEST

START_TEST(successor_never_repeats_a_version_that_it_did_not_see) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    r->draft->settings.write_ack = WRITE_ACK_PRIMARY;
    publish(r, 1);
    r->partitioned = true;
    node_set_time(r->hosts[1].node, (moment){r->now, r->now, r->now + 30000});
    dataset_observe_version(r->hosts[1].data, dataset_version_clock(r->hosts[2].data));
    write_to(r, entry);
    ck_assert(has_answered(r, 1));

    entry->copies[0] = entry->copies[1];
    entry->copy_count = 1;
    entry->epoch = r->draft->version + 1;
    publish(r, 2);
    write_to(r, entry);
    ck_assert(has_answered(r, 2));
    ck_assert_uint_gt(dataset_version_clock(r->hosts[2].data),
                      dataset_version_clock(r->hosts[1].data));
    close_rig(r);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, successor_never_repeats_a_version_that_it_did_not_see);
    tcase_add_test(tests, write_in_flight_at_a_merge_reaches_the_follower);
    tcase_add_test(tests, primary_cut_off_from_two_followers_gets_both_dropped);
}
