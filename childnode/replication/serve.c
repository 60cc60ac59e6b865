/* Running a request: it is sent back, told to wait, or run; and its reply leaves at once, or waits
 * until enough copies have everything that the request could have seen. */
#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "childnode/replication/state.h"

#include "childnode/store/work.h"

#define WAITING_REPLIES_LIMIT (4 * MIB)
#define ALL_WAITING_REPLIES (8 * MIB)
/* A link with this much yet to send is given no further reply. */
#define UNSENT_LIMIT (2 * MIB)

void serve_decline(node *node, channel *channel, uint32_t id, outcome outcome, size_t reply_size) {
    if (outcome == OUTCOME_MOVED)
        channel_share_ring(node, channel);
    node->totals.moved += outcome == OUTCOME_MOVED;
    node->totals.refused += outcome == OUTCOME_REFUSED;
    buffer *out = channel_output(node, channel);
    size_t start = reply_begin(out, id, outcome);
    if (outcome == OUTCOME_NEEDS_ROOM)
        put_u32(out, (uint32_t)reply_size);
    frame_end(out, start);
}

/* A request from before this node's present turn as primary is sent back too. An earlier request of
 * the same client may be on its way round, and this one must not overtake it. */
static replica *owner_of(const node *node, const request *request) {
    replica *owner = replica_at(node, request->position);
    if (!owner || vnode_primary(owner->entry) != node->id ||
        request->version < owner->entry->epoch || request->version > node->ring->version)
        return NULL;
    return owner;
}

/* Replies */

static uint64_t *unsettled_at(node *node, uint32_t position) {
    return &node->unsettled[position % UNSETTLED_SLOTS];
}

static bool all_is_committed(const replica *replica) {
    return replica->replies.count == 0 && replica->committed == replica->sequence;
}

/* A read need not wait for writes elsewhere, which may be large. Every write that is in doubt has a
 * reply that waits, and so has marked its position. */
static bool read_is_settled(node *node, const replica *replica, const request *read) {
    return all_is_committed(replica) || (MAX(*unsettled_at(node, read->position),
                                             replica->wide_sequence) <= replica->committed &&
                                         !request_scans(read));
}

static void send_reply(node *node, const channel *channel, rope *frame, bool in_pieces) {
    if (rope_is_plain(frame))
        buffer_append_slice(node->io.output(channel->handle), buffer_slice(&frame->own));
    else
        node->io.send(channel->handle, frame, in_pieces);
}

static void keep_reply(node *node, replica *replica, record head, rope *frame) {
    journal_push(&replica->replies, head, frame);
    uint64_t *mark = unsettled_at(node, head.position);
    *mark = MAX(*mark, head.sequence);
}

/* Sends or keeps node->reply, whose last bytes are `tail`. */
static void conclude(node *node, replica *replica, channel *channel, const request *request,
                     slice tail, bool settled) {
    rope *frame = &node->reply;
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
                   (record){replica->sequence, node->now, channel, request->position,
                            .writes = request->flags & REQUEST_WRITES, .in_pieces = in_pieces},
                   frame);
    if (tail.size > 0)
        node->io.write(channel->handle, tail);
    rope_clear(frame);
    node->totals.requests++;
}

/* Running */

/* Commands that are one step cannot make way for a heartbeat, so they must end well before one is
 * missed. A slice of work takes under a millisecond. */
static size_t most_work(const node *node) {
    return (size_t)node->ring->settings.failure_timeout / 2 * WORK_SLICE;
}

static size_t reply_room(const node *node, const channel *channel, const request *request) {
    if (request->room <= LARGE_SIZE || !(request->flags & REQUEST_HAS_ROOM))
        return request->room;
    size_t room = transit_reply_room(node, channel, request->client);
    return MIN(request->room, room);
}

static serve_verdict lacks_room(node *node, const request *request, size_t size) {
    if (size > request->room)
        return (serve_verdict){SERVE_NEEDS_ROOM, .reply_size = size};
    return transit_await_room(node, size);
}

static bool can_keep_reply(const node *node, const replica *replica) {
    return buffer_size(&replica->replies.bytes) <=
           replica_share(node, ALL_WAITING_REPLIES, WAITING_REPLIES_LIMIT);
}

static serve_verdict held_behind(const replica *replica) {
    return (serve_verdict){SERVE_HELD, .moved_at = replica->advanced_at};
}

static serve_verdict serve_read(node *node, replica *replica, channel *channel,
                                const request *request) {
    bool settled = read_is_settled(node, replica, request);
    if (!settled && !can_keep_reply(node, replica))
        return held_behind(replica);
    read_limits limits = {reply_room(node, channel, request), most_work(node)};
    reply_begin(&node->reply.own, request->id, OUTCOME_DONE);
    read_result read =
        dataset_read(node->data, request, replica->entry->span, node->wall, limits, &node->reply);
    if (read.size > limits.room) {
        rope_clear(&node->reply);
        return lacks_room(node, request, read.size);
    }
    conclude(node, replica, channel, request, read.tail, settled);
    return (serve_verdict){.kind = SERVE_DONE};
}

static void count_items(node *node, replica *replica, uint64_t before) {
    uint64_t limit = node->ring->settings.max_items;
    bool was_below = replica->load.items < limit;
    replica->load.items += dataset_count(node->data).items - before;
    node->news |= was_below && replica->load.items >= limit;
}

static void run_write(node *node, replica *replica, const request *request) {
    uint64_t items = dataset_count(node->data).items;
    dataset_execute(node->data, request, replica->entry->span, node->wall, &node->reply,
                    source_effects(node, replica));
    source_publish(node, replica, request->position, request_scans(request));
    count_items(node, replica, items);
    replica->wrote_round = node->round;
}

/* Writes run in the order in which they were held, or small ones could starve a large one. */
static serve_verdict hold_write(replica *replica, const request *write, size_t growth) {
    if (!replica->held_write.any) {
        replica->held_write.any = true;
        replica->held_write.position = write->position;
        replica->held_write.growth = growth;
    }
    return held_behind(replica);
}

static serve_verdict serve_write(node *node, replica *replica, channel *channel,
                                 const request *request) {
    if (replica->held_write.any || !can_keep_reply(node, replica) ||
        !quorum_allows_write(node, replica) || quorum_yields_to_other_half(node, replica))
        return hold_write(replica, request, 0);
    forecast needs = dataset_forecast(node->data, request, memory_spare(node), most_work(node));
    if (!needs.refusal) {
        if (needs.reply > reply_room(node, channel, request))
            return lacks_room(node, request, needs.reply);
        if (request->flags & REQUEST_GROWS && memory_holds_write(node, replica, needs.growth))
            return hold_write(replica, request, needs.growth);
        if (!memory_make_room(node, replica, needs.growth)) {
            node->round_due = true;
            replica->advanced_at = node->now;
            return hold_write(replica, request, needs.growth);
        }
    }
    reply_begin(&node->reply.own, request->id, OUTCOME_DONE);
    if (needs.refusal)
        dataset_refuse(request, needs.refusal, &node->reply);
    else
        run_write(node, replica, request);
    conclude(node, replica, channel, request, SLICE(""), all_is_committed(replica));
    return (serve_verdict){.kind = SERVE_DONE};
}

serve_verdict serve_request(node *node, channel *channel, const request *request) {
    replica *owner = owner_of(node, request);
    if (!owner) {
        serve_decline(node, channel, request->id, OUTCOME_MOVED, 0);
        return (serve_verdict){.kind = SERVE_DONE};
    }
    /* Hold rather than send back: this client's next request could overtake a retry. */
    if (!owner->is_source || !quorum_leased(node, owner))
        return (serve_verdict){.kind = SERVE_HELD};
    if (node->io.unsent(channel->handle) > UNSENT_LIMIT) {
        node->waits_for_output = true;
        return (serve_verdict){.kind = SERVE_SOON};
    }
    if (request->flags & REQUEST_WRITES)
        return serve_write(node, owner, channel, request);
    return serve_read(node, owner, channel, request);
}

void serve_release(node *node, replica *replica) {
    const record *front;
    rope plain;
    while ((front = journal_front(&replica->replies)) && front->sequence <= replica->committed) {
        if (front->channel)
            send_reply(node, front->channel, record_body(front, &plain), front->in_pieces);
        journal_pop(&replica->replies);
    }
    node->round_due |= node->queued_requests > 0;
}

/* A reply can go on waiting while this node's copy is, or may again be, the one that counts. */
static replica *heir_of(const node *node, const record *reply) {
    replica *heir = replica_at(node, reply->position);
    if (!heir || !heir->complete || heir->sequence < reply->sequence)
        return NULL;
    bool leads = vnode_primary(heir->entry) == node->id || heir->entry->predecessor == node->id;
    return leads ? heir : NULL;
}

void serve_rehome(node *node, replica *former) {
    JOURNAL_EACH (entry, &former->replies) {
        if (!entry->channel)
            continue;
        replica *heir = heir_of(node, entry);
        rope plain, *body = record_body(entry, &plain);
        decoder head = {.rest = rope_at(body, FRAME_HEADER_SIZE).bytes};
        if (heir)
            keep_reply(node, heir, *entry, body);
        else
            serve_decline(node, entry->channel, take_u32(&head),
                          entry->writes ? OUTCOME_UNKNOWN : OUTCOME_MOVED, 0);
    }
}
