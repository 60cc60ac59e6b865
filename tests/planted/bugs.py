"""Known bugs: in each, `right` is text that stands once in the file, and `wrong` replaces it. The
simulation must catch it, unless it names a unit test."""

import collections

Bug = collections.namedtuple("Bug", "name file right wrong unit", defaults=[None])

SESSION = "balancer/routing/session.c"
LINK = "balancer/routing/link.c"
QUORUM = "childnode/replication/quorum.c"
SOURCE = "childnode/replication/source.c"
REPLIES = "childnode/serving/replies.c"
SERVE = "childnode/serving/serve.c"
WATCH = "childnode/commands/watch.c"
FOLLOW_RING = "childnode/replication/follow_ring.c"
DATASET = "childnode/commands/dataset.c"
SNAPSHOT = "childnode/types/snapshot.c"
READ_LEASE = "balancer/routing/read_lease.c"
READ_LEASES = "childnode/replication/read_leases.c"
FAILOVER = "master/planner/failover.c"

OLD_ENTRY = "ring_owner(old->ring, entry->span.first)"
DROP_RECORDS = "records_drop(dataset_records(node->data), entry->span);"

BUGS = [
    Bug("order: a write does not wait for its client's open reads", SESSION,
        "operation_writes(op) && s->reads_in_flight > 0 &&", "false &&"),
    Bug("order: requests leave while an earlier one is on its way back", SESSION,
        "(s->recalling || s->generation", "(s->generation"),
    Bug("order: requests leave by a new ring while others are out by the old", SESSION,
        "s->generation != s->router->generation ||", ""),
    Bug("order: a read that is sent again leaves the later reads", SESSION,
        "s->recalling && follows(s, op, OPERATION_QUEUED, false)", "false", unit="routing"),
    Bug("order: a node runs requests behind one that it sent back", "childnode/serving/scheduler.c",
        "if (queue && queue->sends_back) {", "if (false) {"),
    Bug("order: a write runs behind one whose refusal may have been lost",
        "childnode/serving/scheduler.c", "if (queue->refused & position_bit(first))", "if (false)",
        unit="repeats"),
    Bug("retry: a write in doubt is not sent again", LINK,
        "op->in_doubt && !op->open.counter", "op->in_doubt"),
    Bug("retry: a write in doubt is sent again under a new counter", SESSION,
        "if (!op->in_doubt)\n", "if (true)\n"),
    Bug("retry: a write in doubt is called not applied", SESSION,
        "op->in_doubt && fate == FATE_NOT_APPLIED", "false"),
    Bug("records: they are not streamed", SERVE,
        "values,\n                    source_effects(node, replica));", "values, NULL);"),
    Bug("records: a write without effects gets none", SERVE,
        "if (write->counter)\n        records_add(",
        "if (write->counter && (!source_effects(node, replica) ||\n"
        "rope_size(source_effects(node, replica)))) records_add("),
    Bug("records: they are left out of a snapshot", SOURCE,
        "records_snapshot(", "if (false) records_snapshot("),
    Bug("records: a split leaves them behind", FOLLOW_RING, "made.complete = true;",
        f"made.complete = true; if ({OLD_ENTRY}->span.last > entry->span.last) {DROP_RECORDS}"),
    Bug("records: a merge leaves them behind", FOLLOW_RING, "made.complete = true;",
        f"made.complete = true; if ({OLD_ENTRY}->span.last < entry->span.last) {DROP_RECORDS}"),
    Bug("records: a watermark frees one too many", "childnode/records/ledger.c",
        "rank_of(part, mark.counter)", "rank_of(part, mark.counter + 1)"),
    Bug("records: a watermark passes a write that is open", "balancer/routing/open_writes.h",
        "all->heads[entry].next->counter", "all->heads[entry].previous->counter"),
    Bug("records: a new ring leaves open writes under their old entries",
        "balancer/routing/router.c", "return owner ? (size_t)(owner - ring->vnodes) : 0;",
        "return 0;"),
    Bug("records: a copy that is dropped keeps them", DATASET,
        "records_drop(&data->records, span);", "", unit="repeats"),
    Bug("records: a repeat is answered before the copies have the write", SERVE,
        "replies_count_repeat(node);",
        "replies_count_repeat(node); replica->committed = replica->sequence;"),
    Bug("idempotency: its keys are left out of a snapshot", SNAPSHOT,
        "s->from->hidden->items > 0", "false"),
    Bug("scripts: one whose reply is kept is run again", LINK,
        "op->in_doubt = true;", ""),
    Bug("scripts: their effects are not streamed", "childnode/commands/script_calls.c",
        ".effects = script->effects", ".effects = NULL"),
    Bug("watch: a key that is set and deleted again is missed", WATCH,
        "watch_last_stamp(table, &c->name, STAMP_DELETION) <= then", "true"),
    Bug("watch: a new version is missed", WATCH, "item_version(c->item) <= then", "true"),
    Bug("watch: a new primary takes its predecessor's marks", WATCH,
        " || identity != table->identity", " || (identity & 0)"),
    Bug("collections: changes pass the frozen one that they apply to", SNAPSHOT,
        "bool queues = s->last &&", "bool queues = false &&"),
    Bug("collections: a snapshot sends a copy whose origin its sink lacks", SNAPSHOT,
        "!has_passed(s, change->origin.order)", "false", unit="store_collections"),
    Bug("collections: a write changes a piece that is shared", "childnode/trees/tree_edit.c",
        "if (shared->references == 1)", "if (true)"),
    Bug("retry: a former primary sends back a write that it has run", REPLIES,
        "entry->writes ? OUTCOME_UNKNOWN : OUTCOME_MOVED", "OUTCOME_MOVED", unit="streams"),
    Bug("commit: a read does not wait for the writes that it has seen", REPLIES,
        "*mark = MAX(*mark, head.sequence);", ""),
    Bug("join: writes do not wait for a joining copy that has caught up", QUORUM,
        "if (feed->required)\n", "if (false)\n"),
    Bug("join: changes to what the snapshot has passed are not sent", SOURCE,
        "if (rope_size(changes) > 0)", "if (false)"),
    Bug("handover: the new primary serves before the marker", SERVE,
        "!owner->is_source || ", ""),
    Bug("handover: the old primary goes on serving", SERVE,
        "if (!owner) {", "if (!owner && !((owner = replica_at(node, request->position)) && "
        "owner->is_source && owner->entry->phase == VNODE_HANDOVER)) {"),
    Bug("merge: both halves have writes in flight", QUORUM,
        "return other_half_is_quiet(node, replica);", "return true;"),
    Bug("merge: a full node evicts from both halves", "childnode/memory/policy.c",
        "VICTIMS_NONE && may_remove(node, owing) &&", "VICTIMS_NONE &&", unit="full_node"),
    Bug("merge: the master does not wait until the copies are level", "master/planner/changes.c",
        "if (!confirmation(p, entry) || !confirmation(p, next))", "if (false)"),
    Bug("lease: a primary answers without one", SERVE,
        " || !lease_is_held(node, owner)", ""),
    Bug("lease: a promotion ignores the leases given by followers", FAILOVER,
        "return !anyone_missing || follower_lapsed;", "return true;"),
    Bug("read lease: a promotion does not wait", FOLLOW_RING,
        "if (!was_source(entry, copy, &old))", "if (false)"),
    Bug("read lease: a handover does not wait", SOURCE,
        " || read_leases_hold_marker(node, replica)", ""),
    Bug("read lease: a script's write does not wait", SERVE,
        "    quorum_note_work(",
        "    bool read_leases_review(struct node *);\n"
        "    if (request_take_command(&(decoder){.rest = write->commands}).id == COMMAND_EVAL)\n"
        "        node->now += 999, read_leases_review(node), node->now -= 999;\n"
        "    quorum_note_work("),
    Bug("read lease: no write waits", SOURCE, "MIN(copied, revoked)", "copied"),
    Bug("read lease: a balancer whose lease is over is not told of a change", READ_LEASES,
        "if (each->channel)\n", "if (each->channel && node->now < each->until)\n"),
    Bug("read lease: a primary gives one without its own", READ_LEASES,
        " || !leads_for_certain(node)", ""),
    Bug("read lease: it is given ahead of the ring", READ_LEASES,
        "channel_share_ring(node, channel);", "", unit="read_leases"),
    Bug("read lease: an answer outlives its connection", READ_LEASE,
        "grant->connection == lease->connection &&", ""),
    Bug("read lease: it answers ahead of its client's write", SESSION,
        "s->in_flight > 0 && follows(s, op, OPERATION_SENT, false)", "false"),
    Bug("fill: deleting an absent key leaves its token", "childnode/commands/call.c",
        "if (c->data->hidden.items > 0 &&", "if (store_find(&c->data->items, &c->name) &&"),
    Bug("fill: a token is not streamed", "childnode/commands/http_commands.c",
        "deadline, c->effects);", "deadline, NULL);"),
    Bug("fill: a token's end is not streamed", "childnode/commands/call.c",
        "&c->name, c->effects);", "&c->name, NULL);"),
    Bug("fill: a second token is given", "childnode/commands/http_commands.c",
        "? FILL_TAKEN :", "? FILL_OPEN :"),
    Bug("promotion: the copy that is furthest behind is chosen", FAILOVER,
        "reached > found.sequence ||", "reached < found.sequence ||"),
    Bug("eviction: followers are not told", DATASET,
        "keyspace_delete(data, victim, effects);", "keyspace_delete(data, victim, NULL);"),
    Bug("time: a node goes by its own time of day", "common/cluster/cluster_clock.h",
        "clock->is_set ? steady + clock->offset : wall", "wall"),
    Bug("time: a process counts its own pause as others' silence", "common/base/clock.c",
        "return steady - clock->skipped;", "return steady;"),
]
