#include "childnode/serving/replies.h"

#include "childnode/commands/execute.h"
#include "childnode/replication/read_leases.h"
#include "common/base/alloc.h"

#define WAITING_REPLIES_UNITS 4
#define ALL_WAITING_REPLIES_UNITS 8
#define SPARE_BUFFER (256 * KIB)
#define UNSETTLED_SLOTS 1024

struct waiting_replies {
    frame_queue queue;
};

struct replies {
    rope reply, values; /* that are being made */
    reply_counts counts;
    /* By position: the last sequence number that a reply there has had to wait for. */
    uint64_t unsettled[UNSETTLED_SLOTS];
};

void replies_open(node *node) {
    node->replies = xcalloc(1, sizeof *node->replies);
}

void replies_close(node *node) {
    rope_free(&node->replies->reply);
    rope_free(&node->replies->values);
    free(node->replies);
}

void replies_attach(replica *replica) {
    if (!replica->replies)
        replica->replies = xcalloc(1, sizeof *replica->replies);
}

void replies_detach(replica *replica) {
    if (replica->replies)
        frame_queue_free(&replica->replies->queue);
    free(replica->replies);
}

void replies_trim(node *node) {
    buffer_trim(&node->replies->reply.own, SPARE_BUFFER);
    buffer_trim(&node->replies->values.own, SPARE_BUFFER);
    EACH_REPLICA (replica, node)
        buffer_trim(&replica->replies->queue.bytes, SPARE_BUFFER / node->replica_count);
}

void replies_forget_channel(node *node, const channel *channel) {
    EACH_REPLICA (replica, node)
        frame_queue_forget_channel(&replica->replies->queue, channel);
}

size_t replies_large_bytes(const node *node) {
    size_t bytes = 0;
    EACH_REPLICA (replica, node)
        bytes += replica->replies->queue.large_bytes;
    return bytes;
}

reply_counts replies_count(const node *node) {
    return node->replies->counts;
}

void replies_count_repeat(node *node) {
    node->replies->counts.repeats++;
}

rope *replies_begin(node *node, const request *request) {
    reply_begin(&node->replies->reply.own, request->id, OUTCOME_DONE);
    return &node->replies->reply;
}

rope *replies_begin_leased(node *node, channel *channel, const request *read) {
    buffer *out = &node->replies->reply.own;
    reply_begin(out, read->id, OUTCOME_LEASED);
    size_t size_at = buffer_size(out);
    put_u32(out, 0);
    if (!read_leases_grant(node, channel, read, out)) {
        buffer_clear(out);
        return replies_begin(node, read);
    }
    patch_u32(out, size_at, (uint32_t)(buffer_size(out) - size_at - sizeof(uint32_t)));
    return &node->replies->reply;
}

void replies_decline(node *node, channel *channel, uint32_t id, outcome outcome,
                     size_t reply_size) {
    if (outcome == OUTCOME_MOVED)
        channel_share_ring(node, channel);
    node->replies->counts.moved += outcome == OUTCOME_MOVED;
    node->replies->counts.refused += outcome == OUTCOME_REFUSED;
    buffer *out = channel_output(node, channel);
    size_t start = reply_begin(out, id, outcome);
    if (outcome == OUTCOME_NEEDS_ROOM)
        put_u32(out, (uint32_t)reply_size);
    frame_end(out, start);
}

static uint64_t *unsettled_at(node *node, uint32_t position) {
    return &node->replies->unsettled[position % UNSETTLED_SLOTS];
}

static bool all_committed(const replica *replica) {
    return replica->replies->queue.count == 0 && replica->committed == replica->sequence;
}

/* A read need not wait for writes elsewhere, which may be large. Every write that is in doubt has
 * marked its position. */
bool replies_read_is_settled(node *node, const replica *replica, const request *read) {
    return all_committed(replica) || (MAX(*unsettled_at(node, read->position),
                                          replica->wide_sequence) <= replica->committed &&
                                      !request_scans(read));
}

static void send_reply(node *node, const channel *channel, rope *frame, bool in_pieces) {
    if (rope_is_plain(frame))
        buffer_append_slice(node->io.output(channel->handle), buffer_slice(&frame->own));
    else
        node->io.send(channel->handle, frame, in_pieces);
}

ALWAYS_INLINE void keep_reply(node *node, replica *replica, queued_frame head, rope *frame) {
    frame_queue_push(&replica->replies->queue, head, frame);
    uint64_t *mark = unsettled_at(node, head.position);
    *mark = MAX(*mark, head.sequence);
}

void replies_conclude(node *node, replica *replica, channel *channel, const request *request,
                      slice tail, bool settled) {
    rope *frame = &node->replies->reply;
    frame_end_before(&frame->own, 0, frame->lent + tail.size);
    if (tail.size > 0 &&
        (!settled || !rope_is_plain(frame) || rope_size(frame) + tail.size >= LARGE_SIZE)) {
        rope_append(frame, tail, NULL);
        tail.size = 0;
    }
    /* A balancer lets a reply be passed only if it has made room for a large one. */
    bool in_pieces = request->flags & REQUEST_HAS_ROOM && request->room >= LARGE_SIZE;
    if (settled)
        send_reply(node, channel, frame, in_pieces);
    else
        keep_reply(node, replica,
                   (queued_frame){replica->sequence, node->now, channel, request->position,
                                  .writes = request->flags & REQUEST_WRITES,
                                  .in_pieces = in_pieces},
                   frame);
    if (tail.size > 0)
        node->io.write(channel->handle, tail);
    rope_clear(frame);
    node->replies->counts.requests++;
}

rope *replies_write_values(node *node) {
    return &node->replies->values;
}

void replies_conclude_write(node *node, replica *replica, channel *channel, const request *write) {
    rope *values = &node->replies->values;
    /* Most can leave at once, and need not be put together first. */
    if (all_committed(replica) && values->lent == 0 && rope_size(values) < SPARE_BUFFER) {
        buffer *out = node->io.output(channel->handle);
        size_t start = reply_begin(out, write->id, OUTCOME_DONE);
        buffer_append_slice(out, buffer_slice(&values->own));
        frame_end(out, start);
        rope_clear(values);
        node->replies->counts.requests++;
        return;
    }
    rope_append_rope(replies_begin(node, write), &node->replies->values);
    rope_clear(&node->replies->values);
    replies_conclude(node, replica, channel, write, SLICE(""), all_committed(replica));
}

void replies_conclude_kept(node *node, replica *replica, channel *channel, const request *write,
                           uint32_t size) {
    rope_clear(&node->replies->values);
    reply_begin(&node->replies->reply.own, write->id, OUTCOME_KEPT);
    put_u32(&node->replies->reply.own, size);
    replies_conclude(node, replica, channel, write, SLICE(""), all_committed(replica));
}

bool replies_have_room(const node *node, const replica *replica) {
    return buffer_size(&replica->replies->queue.bytes) <=
           replica_share(node, ALL_WAITING_REPLIES_UNITS * node->io.queue_unit,
                         WAITING_REPLIES_UNITS * node->io.queue_unit);
}

void replies_release(node *node, replica *replica) {
    const queued_frame *front;
    rope plain;
    while ((front = frame_queue_front(&replica->replies->queue)) &&
           front->sequence <= replica->committed) {
        if (front->channel)
            send_reply(node, front->channel, queued_body(front, &plain), front->in_pieces);
        frame_queue_pop(&replica->replies->queue);
    }
}

/* A reply can go on waiting while this node's copy is, or may again be, the one that counts. */
static replica *heir_of(const node *node, const queued_frame *reply) {
    replica *heir = replica_at(node, reply->position);
    if (!heir || !heir->complete || heir->sequence < reply->sequence)
        return NULL;
    bool leads = vnode_primary(heir->entry) == node->id || heir->entry->predecessor == node->id;
    return leads ? heir : NULL;
}

void replies_rehome(node *node, const replica *former) {
    if (!former->replies)
        return;
    EACH_FRAME (entry, &former->replies->queue) {
        if (!entry->channel)
            continue;
        replica *heir = heir_of(node, entry);
        rope plain, *body = queued_body(entry, &plain);
        decoder head = {.rest = rope_at(body, FRAME_HEADER_SIZE).bytes};
        if (heir)
            keep_reply(node, heir, *entry, body);
        else
            replies_decline(node, entry->channel, take_u32(&head),
                            entry->writes ? OUTCOME_UNKNOWN : OUTCOME_MOVED, 0);
    }
}
