#include "tests/unit/cluster/rig.h"

#include "common/base/alloc.h"

#include <stdio.h>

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
            node_receive(to->owner->node, to->channel, &next);
        buffer_consume(bytes, FRAME_HEADER_SIZE + next.payload.size);
    }
}

void exchange(rig *r) {
    for (int round = 0; round < 10; round++) {
        for (member_id id = 1; id <= NODES; id++) {
            node_set_time(r->hosts[id].node, (moment){r->now, r->now, r->now});
            node_work(r->hosts[id].node);
        }
        for (size_t i = 0; i < r->end_count && !r->partitioned; i++)
            deliver(&r->ends[i].output, r->ends[i].other);
    }
}

void publish(rig *r, member_id first) {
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

void add_follower(rig *r, vnode *entry, member_id id) {
    vnode_copy *copy = &entry->copies[entry->copy_count++];
    *copy = (vnode_copy){id, COPY_JOINING, r->draft->version + 1};
    publish(r, id);
    copy->state = COPY_COMPLETE;
    publish(r, id);
}

void begin_merge(rig *r) {
    vnode *halves = r->draft->vnodes;
    halves[1].copies[0].node = 1;
    halves[1].copies[1].node = halves[1].predecessor = 2;
    halves[1].phase = VNODE_HANDOVER;
    publish(r, 1);
    halves[1].predecessor = 0;
    halves[0].phase = halves[1].phase = VNODE_MERGING;
    publish(r, 1);
}

void commit_merge(rig *r) {
    vnode *halves = r->draft->vnodes;
    halves[0].span.last = UINT32_MAX;
    halves[0].phase = VNODE_SERVING;
    r->draft->vnode_count = 1;
    publish(r, 2);
}

rig *open_rig(void) {
    rig *r = xcalloc(1, sizeof *r);
    r->now = 1000;
    r->draft = ring_new(
        1, (ring_settings){SEED, WRITE_ACK_MAJORITY, TIMEOUT, 5 * TIMEOUT, .max_value = MIB});
    for (member_id id = 1; id <= NODES; id++) {
        member_identity identity = {id, .memory_limit = MIB, .url = "http://host:1"};
        member_add(&r->draft->nodes, &identity, MEMBER_ACTIVE);
        host *h = &r->hosts[id];
        *h = (host){r, dataset_new(MIB, id), .link = {h}};
        h->node =
            node_new(&identity, h->data,
                     (node_io){dial, hang_up, output, append, unsent, send_all, unsent, h, MIB});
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

void close_rig(rig *r) {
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

void send_command(rig *r, const vnode *entry, request head, command_id id, unsigned nth,
                  slice argument) {
    char key[16];
    for (unsigned attempt = 0, found = 0; found <= nth; attempt++) {
        snprintf(key, sizeof key, "key%u", attempt);
        head.position = order_position(key_order((key_hashing){.seed = SEED}, 0, slice_of(key)));
        found += arc_contains(entry->span, head.position);
    }
    buffer commands = {0};
    buffer bytes = {0};
    request_put_command(&commands, id, 0, argument.data ? 2 : 1);
    put_bytes(&commands, slice_of(key));
    if (argument.data)
        put_bytes(&commands, argument);
    head.version = entry->version;
    head.patience = head.patience ? head.patience : UINT32_MAX;
    head.flags |= (command_by_id(id)->flags & REQUEST_WRITES) | (head.room ? REQUEST_HAS_ROOM : 0);
    head.commands = buffer_slice(&commands);
    request_put(&bytes, &head);
    deliver(&bytes, &r->hosts[vnode_primary(entry)].link);
    buffer_free(&commands);
    buffer_free(&bytes);
}

void send_u64(rig *r, member_id to, frame_type type, uint64_t number) {
    buffer bytes = {0};
    frame_put_u64(&bytes, type, number);
    deliver(&bytes, &r->hosts[to].link);
    buffer_free(&bytes);
}

void send_number(rig *r, member_id to, frame_type type, uint32_t number) {
    buffer bytes = {0};
    frame_put_number(&bytes, type, number);
    deliver(&bytes, &r->hosts[to].link);
    buffer_free(&bytes);
}

void write_to(rig *r, const vnode *entry) {
    buffer_clear(&r->hosts[vnode_primary(entry)].link.output);
    send_command(r, entry, (request){0}, COMMAND_INCR, 0, (slice){0});
}

static void print_frame(frame sent, buffer *text) {
    static const char *const outcomes[] = {"done", "moved",     "refused", "unknown",   "room",
                                           "busy", "forgotten", "kept",    "postponed", "leased"};
    static const char *const types[UINT8_MAX] = {[FRAME_GRANT] = "grant",
                                                 [FRAME_ECHO] = "echo",
                                                 [FRAME_RING] = "ring",
                                                 [FRAME_LEASE] = "lease",
                                                 [FRAME_REVOKE] = "revoke"};
    reply answer;
    buffer_append(text, " ", buffer_size(text) > 0);
    if (sent.type != FRAME_REPLY || !reply_parse(sent.payload, &answer)) {
        buffer_printf(text, "%s", types[sent.type] ? types[sent.type] : "other");
        return;
    }
    buffer_printf(text, "%u=%s", answer.id, outcomes[answer.outcome]);
    if (answer.outcome == OUTCOME_NEEDS_ROOM || answer.outcome == OUTCOME_KEPT)
        buffer_printf(text, ":%u", take_u32(&(decoder){.rest = answer.values}));
}

void expect_frames(rig *r, member_id id, const char *expected) {
    buffer *sent = &r->hosts[id].link.output;
    buffer text = {0};
    for (frame next; frame_parse(buffer_slice(sent), &next) == FRAME_WHOLE;) {
        print_frame(next, &text);
        buffer_consume(sent, FRAME_HEADER_SIZE + next.payload.size);
    }
    put_u8(&text, 0);
    ck_assert_str_eq(buffer_data(&text), expected);
    buffer_free(&text);
}

bool has_answered(const rig *r, member_id id) {
    frame sent;
    reply answer;
    return frame_parse(buffer_slice(&r->hosts[id].link.output), &sent) == FRAME_WHOLE &&
           reply_parse(sent.payload, &answer) && answer.outcome == OUTCOME_DONE;
}

copy_report first_report(const rig *r, member_id id) {
    heartbeat beat;
    node_describe(r->hosts[id].node, &beat);
    copy_report report = beat.copies[0];
    heartbeat_free(&beat);
    return report;
}
