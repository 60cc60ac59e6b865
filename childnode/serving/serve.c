#include "childnode/serving/serve.h"

#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "childnode/commands/idempotency.h"
#include "childnode/memory/policy.h"
#include "childnode/replication/lease.h"
#include "childnode/replication/quorum.h"
#include "childnode/replication/source.h"
#include "childnode/serving/flow_control.h"
#include "childnode/serving/load_sampler.h"
#include "childnode/serving/replies.h"
#include "childnode/serving/write_order.h"
#include "common/protocol/command.h"

/* A link with this much yet to send is given no further reply. */
#define UNSENT_UNITS 2

/* A request from before this node's present turn as primary is sent back too. An earlier request of
 * the same client may be on its way round, and this one must not overtake it. */
static replica *owner_of(const node *node, const request *request) {
    replica *owner = replica_at(node, request->position);
    if (!owner || vnode_primary(owner->entry) != node->id ||
        request->version < owner->entry->epoch || request->version > node->ring->version)
        return NULL;
    return owner;
}

static size_t reply_room(const node *node, const channel *channel, const request *request) {
    if (request->room <= LARGE_SIZE || !(request->flags & REQUEST_HAS_ROOM))
        return request->room;
    size_t room = flow_reply_room(node, channel, request->client);
    return MIN(request->room, room);
}

serve_verdict serve_await_room(const node *node, size_t reply_size) {
    return (serve_verdict){SERVE_HELD, .reply_size = (uint32_t)reply_size,
                           .moved_at = flow_replies_moved_at(node)};
}

static serve_verdict lacks_room(const node *node, const request *request, size_t size) {
    if (size > request->room)
        return (serve_verdict){SERVE_NEEDS_ROOM, .reply_size = (uint32_t)size};
    return serve_await_room(node, size);
}

static serve_verdict held_behind(const replica *replica) {
    return (serve_verdict){SERVE_HELD, .moved_at = replica->advanced_at};
}

static serve_verdict serve_read(node *node, replica *replica, channel *channel,
                                const request *request) {
    bool settled = replies_read_is_settled(node, replica, request);
    if (!settled && !replies_have_room(node, replica))
        return held_behind(replica);
    size_t room = reply_room(node, channel, request);
    rope *reply = settled && request->flags & REQUEST_WANTS_LEASE
                      ? replies_begin_leased(node, channel, request)
                      : replies_begin(node, request);
    read_result read =
        dataset_read(node->data, request, replica->entry->span, node->wall, room, reply);
    if (read.size > room) {
        rope_clear(reply);
        return lacks_room(node, request, read.size);
    }
    replies_conclude(node, replica, channel, request, read.tail, settled);
    return (serve_verdict){.kind = SERVE_DONE};
}

static void count_items(node *node, replica *replica, uint64_t before) {
    uint64_t limit = node->ring->settings.max_items;
    bool was_below = replica->load.items < limit;
    replica->load.items += dataset_count(node->data).items - before;
    node->news |= was_below && replica->load.items >= limit;
}

static serve_verdict hold_write(replica *replica, const request *write, size_t growth) {
    write_order_hold(replica, (held_write){write->position, growth});
    return held_behind(replica);
}

/* SERVE_DONE once there is room for all that it needs, or it has been given a refusal. */
static serve_verdict find_room(node *node, replica *replica, const channel *channel, request *write,
                               forecast *needs) {
    if (needs->reply > reply_room(node, channel, write))
        return lacks_room(node, write, needs->reply);
    if ((write->flags & REQUEST_GROWS || needs->growth > 0) &&
        memory_holds_write(node, replica, needs->growth))
        return hold_write(replica, write, needs->growth);
    room_outcome room = memory_make_room(node, replica, needs->growth);
    write->finds_no_memory = room == ROOM_DENIED;
    needs->refusal = room == ROOM_DENIED && !needs->is_one_script ? ERROR_OUT_OF_MEMORY : NULL;
    if (room == ROOM_AWAITED)
        return hold_write(replica, write, needs->growth);
    if (room != ROOM_UNFINISHED)
        return (serve_verdict){.kind = SERVE_DONE};
    replica->advanced_at = node->now;
    serve_verdict verdict = hold_write(replica, write, needs->growth);
    verdict.is_making_room = true;
    return verdict;
}

static write_id id_of(const channel *channel, const request *write) {
    return (write_id){channel->dialer, write->counter, write->position};
}

static bool may_wait_for_records(const request *write) {
    return write->counter && !(write->flags & REQUEST_UNBLOCKS);
}

/* With SERVE_DONE or SERVE_KEPT it has appended its values, and left its effects to be published.
 */
static serve_verdict run_write(node *node, replica *replica, const channel *channel, request write,
                               rope *values) {
    const serve_verdict done = {.kind = SERVE_DONE};
    idempotency_key key = idempotency_unwrap(&write);
    if (key.name && idempotency_recall(node->data, key, node->wall, &values->own))
        return done;
    forecast needs = dataset_forecast(node->data, &write, node->wall, memory_spare(node));
    if (needs.has_script && may_wait_for_records(&write) && memory_postpones_scripts(node))
        return (serve_verdict){.kind = SERVE_POSTPONED};
    if (key.name && !memory_takes_hidden(node, replica))
        needs.refusal = ERROR_TOO_MANY_NAMES;
    if (request_take_command(&(decoder){.rest = write.commands}).id == COMMAND_CLAIM_FILL &&
        !memory_takes_hidden(node, replica))
        needs.refusal = ERROR_TOO_MANY_FILLS;
    serve_verdict verdict =
        needs.refusal ? done : find_room(node, replica, channel, &write, &needs);
    if (needs.refusal)
        dataset_refuse(&write, needs.refusal, values);
    if (needs.refusal || verdict.kind != SERVE_DONE)
        return verdict;

    uint64_t items = dataset_count(node->data).items;
    rope *effects = source_effects(node, replica);
    dataset_execute(node->data, &write, replica->entry->span, node->wall, values, effects);
    if (key.name)
        idempotency_remember(node->data, key, node->wall, values, effects);
    count_items(node, replica, items);
    if (needs.has_script && write.counter && rope_size(values) > reply_room(node, channel, &write))
        return (serve_verdict){SERVE_KEPT, .reply_size = (uint32_t)rope_size(values)};
    return done;
}

static serve_verdict serve_new_write(node *node, replica *replica, channel *channel,
                                     const request *write) {
    if (may_wait_for_records(write) && memory_holds_for_records(node, id_of(channel, write)))
        return held_behind(replica);
    if (node->ring->gate == GATE_READS_ONLY)
        return (serve_verdict){.kind = SERVE_HELD};
    if (snapshots_hold_writes(dataset_snapshots(node->data), write->position))
        return held_behind(replica);
    if (write_order_blocks(node, replica) || !replies_have_room(node, replica) ||
        !quorum_allows_write(node, replica))
        return hold_write(replica, write, 0);
    rope *values = replies_write_values(node);
    uint64_t work = dataset_work(node->data);
    serve_verdict verdict = run_write(node, replica, channel, *write, values);
    if (verdict.kind != SERVE_DONE && verdict.kind != SERVE_KEPT)
        return verdict;
    /* Even without effects: run again, it might have some, and after a later write. */
    if (write->counter)
        records_add(dataset_records(node->data), id_of(channel, write), values,
                    source_effects(node, replica));
    source_publish(node, replica, request_scans(write));
    quorum_note_work(replica, dataset_work(node->data) - work);
    write_order_note_write(node, replica);
    if (verdict.kind == SERVE_KEPT)
        replies_conclude_kept(node, replica, channel, write, verdict.reply_size);
    else
        replies_conclude_write(node, replica, channel, write);
    return verdict;
}

/* As the first reply did, this one waits until enough copies have the write. */
static serve_verdict serve_repeat(node *node, replica *replica, channel *channel,
                                  const request *write, const reply_record *record) {
    if (!replies_have_room(node, replica))
        return held_behind(replica);
    if (record->size > write->room) {
        replies_conclude_kept(node, replica, channel, write, record->size);
        return (serve_verdict){.kind = SERVE_KEPT};
    }
    if (record->size > reply_room(node, channel, write))
        return serve_await_room(node, record->size);
    rope plain;
    dataset_repeat(write, replica->entry->span, record_values(record, &plain),
                   replies_write_values(node));
    replies_count_repeat(node);
    replies_conclude_write(node, replica, channel, write);
    return (serve_verdict){.kind = SERVE_DONE};
}

static serve_verdict serve_write(node *node, replica *replica, channel *channel,
                                 const request *write) {
    const reply_record *record;
    write_past past =
        write->counter ? records_find(dataset_records(node->data), id_of(channel, write), &record)
                       : WRITE_IS_NEW;
    if (past == WRITE_IS_NEW)
        return serve_new_write(node, replica, channel, write);
    if (past == WRITE_HAS_RUN)
        return serve_repeat(node, replica, channel, write, record);
    replies_decline(node, channel, write->id, OUTCOME_FORGOTTEN, 0);
    return (serve_verdict){.kind = SERVE_DONE};
}

static bool loads_dump(const request *request) {
    unsigned first = request_take_command(&(decoder){.rest = request->commands}).id;
    return first == COMMAND_LOAD_STEP || first == COMMAND_LOAD_PART;
}

serve_verdict serve_request(node *node, channel *channel, const request *request) {
    replica *owner = owner_of(node, request);
    if (!owner) {
        replies_decline(node, channel, request->id, OUTCOME_MOVED, 0);
        return (serve_verdict){.kind = SERVE_DONE};
    }
    /* Hold rather than send back: this client's next request could overtake a retry. */
    if (!owner->is_source || owner->leased_elsewhere_until || !lease_is_held(node, owner) ||
        (node->ring->gate == GATE_LOADING && !loads_dump(request)))
        return (serve_verdict){.kind = SERVE_HELD};
    if (node->io.unsent(channel->handle) > UNSENT_UNITS * node->io.queue_unit)
        return (serve_verdict){.kind = SERVE_SOON};
    serve_verdict verdict = request->flags & REQUEST_WRITES
                                ? serve_write(node, owner, channel, request)
                                : serve_read(node, owner, channel, request);
    if (verdict.kind == SERVE_DONE)
        load_note_request(node, request);
    return verdict;
}
