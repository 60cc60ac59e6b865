/* A request's way through a node: it is sent back, held, or run; and its reply leaves at once, or
 * waits until enough copies have everything that the request could have seen. */
#include "childnode/replication/state.h"

#define WAITING_REPLIES_LIMIT (4 * MIB)
/* Balancers keep well within this. It bounds what a faulty one can pile up. */
#define PILE_LIMIT (64 * MIB)

static void send_outcome(node *node, channel *channel, uint32_t id, outcome outcome) {
    if (outcome == OUTCOME_MOVED)
        channel_share_ring(node, channel);
    node->totals.moved += outcome == OUTCOME_MOVED;
    node->totals.refused += outcome == OUTCOME_REFUSED;
    buffer *out = channel_output(node, channel);
    frame_end(out, reply_begin(out, id, outcome));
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

static bool can_run(node *node, const replica *replica, const request *request) {
    if (!replica->is_source || !quorum_leased(node, replica) ||
        journal_bytes(&replica->replies) > WAITING_REPLIES_LIMIT)
        return false;
    if (!(request->flags & REQUEST_WRITES))
        return true;
    if ((request->flags & REQUEST_GROWS) && memory_holds_write(node, replica, request))
        return false;
    return quorum_allows_write(node, replica);
}

static void count_items(node *node, replica *replica, uint64_t before) {
    uint64_t limit = node->ring->settings.max_items;
    bool was_below = replica->load.items < limit;
    replica->load.items += dataset_count(node->data).items - before;
    node->news |= was_below && replica->load.items >= limit;
}

static bool all_is_committed(const replica *replica) {
    return replica->replies.count == 0 && replica->committed == replica->sequence;
}

/* The common case: nothing that it could see is in doubt, so the reply leaves at once. */
static void run_settled_read(node *node, const replica *replica, channel *channel,
                             const request *request) {
    buffer *out = channel_output(node, channel);
    size_t start = reply_begin(out, request->id, OUTCOME_DONE);
    slice rest = dataset_read(node->data, request, replica->entry->span, node->wall, out);
    frame_end_before(out, start, rest.size);
    if (rest.size > 0)
        node->io.write(channel->handle, rest);
}

static void run(node *node, replica *replica, channel *channel, const request *request) {
    node->totals.requests++;
    bool writes = request->flags & REQUEST_WRITES;
    if (!writes && all_is_committed(replica)) {
        run_settled_read(node, replica, channel, request);
        return;
    }
    if (request->flags & REQUEST_GROWS)
        memory_make_room(node, replica, request);
    uint64_t items = dataset_count(node->data).items;
    buffer *reply = &node->scratch;
    size_t start = reply_begin(reply, request->id, OUTCOME_DONE);
    dataset_execute(node->data, request, replica->entry->span, node->wall, reply,
                    source_effects(node, replica));
    frame_end(reply, start);
    source_publish(node, replica, request->position);
    count_items(node, replica, items);

    if (all_is_committed(replica)) {
        buffer_append_slice(channel_output(node, channel), buffer_slice(reply));
    } else {
        record waiting = {replica->sequence, node->now, channel, request->position, 0, writes};
        journal_push(&replica->replies, waiting, buffer_slice(reply));
    }
    buffer_clear(reply);
}

static uint64_t client_bit(const request *request) {
    return UINT64_C(1) << (request->client % 64);
}

/* Writes run in the order of their arrival. A read passes all but its own client's requests. */
static bool must_queue(const replica *replica, const channel *channel, const request *incoming) {
    if (replica->held.count == 0)
        return false;
    if (incoming->flags & REQUEST_WRITES)
        return true;
    if (!(replica->held_clients & client_bit(incoming)))
        return false;
    JOURNAL_EACH (entry, &replica->held) {
        request held;
        if (entry->position == incoming->position && entry->channel == channel &&
            request_parse(record_body(entry), &held) && held.client == incoming->client)
            return true;
    }
    return false;
}

static bool is_hopeless(const node *node, const record *arrival, const request *request) {
    return node->now - arrival->time >= request->patience ||
           node->io.unsent(arrival->channel->handle) > PILE_LIMIT;
}

static void admit(node *node, channel *channel, slice payload, millis arrived) {
    request request;
    if (!request_parse(payload, &request))
        return;
    replica *owner = owner_of(node, &request);
    if (!owner) {
        send_outcome(node, channel, request.id, OUTCOME_MOVED);
    } else if (!must_queue(owner, channel, &request) && can_run(node, owner, &request)) {
        run(node, owner, channel, &request);
    } else if (journal_bytes(&owner->held) > PILE_LIMIT + node->ring->settings.max_value) {
        send_outcome(node, channel, request.id, OUTCOME_REFUSED);
    } else {
        /* Hold rather than send back: this client's next request could overtake a retry. */
        owner->held_clients = (owner->held.count ? owner->held_clients : 0) | client_bit(&request);
        record held = {0, arrived, channel, request.position, 0, request.flags & REQUEST_WRITES};
        journal_push(&owner->held, held, payload);
        node_tick_soon(node);
    }
}

void serve_request(node *node, channel *channel, slice payload) {
    admit(node, channel, payload, node->now);
}

void serve_release(node *node, replica *replica) {
    const record *front;
    while ((front = journal_front(&replica->replies)) && front->sequence <= replica->committed) {
        if (front->channel)
            buffer_append_slice(channel_output(node, front->channel), record_body(front));
        journal_pop(&replica->replies);
    }
    while ((front = journal_front(&replica->held))) {
        request request;
        if (front->channel && request_parse(record_body(front), &request)) {
            if (is_hopeless(node, front, &request))
                send_outcome(node, front->channel, request.id, OUTCOME_REFUSED);
            else if (can_run(node, replica, &request))
                run(node, replica, front->channel, &request);
            else
                return;
        }
        journal_pop(&replica->held);
    }
}

/* Takes held requests through admit() again, in order. */
static void readmit(node *node, journal *held) {
    journal taken = *held;
    *held = (journal){0};
    JOURNAL_EACH (entry, &taken) {
        request request;
        if (!entry->channel || !request_parse(record_body(entry), &request))
            continue;
        if (is_hopeless(node, entry, &request))
            send_outcome(node, entry->channel, request.id, OUTCOME_REFUSED);
        else
            admit(node, entry->channel, record_body(entry), entry->time);
    }
    journal_free(&taken);
}

void serve_expire_held(node *node, replica *replica) {
    JOURNAL_EACH (entry, &replica->held) {
        request request;
        if (entry->channel && request_parse(record_body(entry), &request) &&
            is_hopeless(node, entry, &request)) {
            readmit(node, &replica->held);
            return;
        }
    }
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
        frame frame;
        reply reply;
        if (heir)
            journal_push(&heir->replies, *entry, record_body(entry));
        else if (frame_parse(record_body(entry), &frame) == FRAME_WHOLE &&
                 reply_parse(frame.payload, &reply))
            send_outcome(node, entry->channel, reply.id,
                         entry->writes ? OUTCOME_UNKNOWN : OUTCOME_MOVED);
    }
    readmit(node, &former->held);
}
