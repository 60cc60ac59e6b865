#include "childnode/memory/policy.h"

#include "childnode/heap/work.h"
#include "childnode/replication/quorum.h"
#include "childnode/replication/source.h"
#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/cluster/heartbeat.h"

/* A full node counts as having room again below this share of its limit. */
#define ROOM_PERCENT 95
#define EVICTION_WORK 2
#define REPLICAS_PER_WORK 16

#define RECORDS_UNITS 8

struct memory_policy {
    millis relief_until; /* the master expects to make room */
    millis full_since;   /* 0 while there is room */
    /* The largest write that lately had to wait for the cluster to grow. It may be on its way back
     * from its balancer, and would wait for ever if the node counted as having room meanwhile. */
    struct {
        size_t growth;
        millis until;
    } wanted;
    bool over_threshold;
    uint32_t written_at; /* a position of the virtual node that was last written */
    size_t awaited;      /* the growth of a write that waits for other nodes to evict */
};

void memory_open(node *node) {
    node->memory = xcalloc(1, sizeof *node->memory);
}

void memory_close(node *node) {
    free(node->memory);
}

void memory_expect_relief(node *node, bool is_likely) {
    node->memory->relief_until = is_likely ? node->now + node->ring->settings.failure_timeout : 0;
}

bool memory_is_full(const node *node) {
    return node->memory->full_since != 0;
}

static bool evicts_anything(const node *node) {
    return ring_evicts(node->ring) == EVICT_ALL;
}

static uint64_t memory_in_use(const node *node) {
    return dataset_count(node->data).memory_in_use;
}

static uint64_t excess_with(const node *node, size_t more) {
    uint64_t wanted = memory_in_use(node) + more;
    return wanted > node->identity.memory_limit ? wanted - node->identity.memory_limit : 0;
}

static void note_full(node *node) {
    if (node->memory->full_since)
        return;
    node->memory->full_since = node->now;
    node->news = true;
}

static size_t wanted_growth(const node *node) {
    return node->now < node->memory->wanted.until ? node->memory->wanted.growth : 0;
}

static bool awaits_room(const node *node) {
    return node->now < node->memory->relief_until &&
           (!node->memory->full_since ||
            node->now - node->memory->full_since < node->ring->settings.request_timeout / 2);
}

size_t memory_spare(const node *node) {
    uint64_t used = memory_in_use(node);
    return node->identity.memory_limit - MIN(used, node->identity.memory_limit);
}

static void note_position(void *position, slice key, uint32_t found) {
    (void)key;
    *(uint32_t *)position = found;
}

void memory_count_waiting_write(const node *node, const replica *replica, uint32_t position,
                                size_t growth, arc_load *load) {
    if (!memory_is_full(node) || excess_with(node, growth) == 0)
        return;
    if (load->items > 0 && load->balance.items == 0) {
        /* All that is here has one position. A cut can still part it from the write. */
        uint32_t resident = 0;
        dataset_sample(node->data, replica->entry->span, 1, note_position, &resident);
        uint32_t between = (uint32_t)(((uint64_t)resident + position) / 2);
        if (resident < position)
            load->balance = (arc_cut){between, load->items, load->bytes};
        else if (resident > position)
            load->balance = (arc_cut){between, .items = 1};
    }
    load->bytes += growth;
    if (load->median.items && position <= load->median.position)
        load->median.bytes += growth;
    if (load->balance.items && position <= load->balance.position)
        load->balance.bytes += growth;
}

/* With --evict expiring, a copy's size does not tell whether it can give anything up. */
static void look_for_victims(node *node) {
    if (ring_evicts(node->ring) != EVICT_EXPIRING)
        return;
    EACH_REPLICA (each, node)
        if (each->victims == VICTIMS_UNKNOWN)
            each->victims =
                dataset_has_expiring(node->data, each->entry->span) ? VICTIMS_SOME : VICTIMS_NONE;
}

static bool is_exhausted(const node *node) {
    if (ring_evicts(node->ring) != EVICT_EXPIRING)
        return !evicts_anything(node);
    EACH_REPLICA (each, node)
        if (each->victims != VICTIMS_NONE)
            return false;
    return true;
}

void memory_watch(node *node, size_t waiting) {
    node->memory->awaited = MIN(node->memory->awaited, waiting);
    if (excess_with(node, node->memory->awaited) > 0)
        look_for_victims(node);
    uint64_t used = memory_in_use(node);
    uint64_t limit = node->identity.memory_limit;
    bool over = used * 100 > limit * OVERLOAD_PERCENT;
    node->news |= over && !node->memory->over_threshold;
    node->memory->over_threshold = over;
    node->chores_due |= dataset_has_garbage(node->data);
    if (used > limit) {
        note_full(node);
        /* With less to choose from, the tick's attempts are enough: they may all be in vain. */
        node->chores_due |= !awaits_room(node) && evicts_anything(node);
    } else if (node->memory->full_since && used * 100 < limit * ROOM_PERCENT &&
               excess_with(node, MAX(waiting, wanted_growth(node))) == 0) {
        node->memory->full_since = 0;
    }
}

/* No room is made for what is larger than the node: the dataset refuses that. */
static uint64_t excess_for_write(const node *node, size_t growth) {
    return growth == 0 || growth > node->identity.memory_limit + KEY_MAX_SIZE
               ? 0
               : excess_with(node, growth);
}

bool memory_holds_write(node *node, const replica *replica, size_t growth) {
    if (source_has_full_follower(replica) && !source_has_stuck_follower(replica))
        return true;
    if (excess_for_write(node, growth) == 0)
        return false;
    note_full(node);
    if (!awaits_room(node))
        return false;
    if (growth >= wanted_growth(node)) {
        node->memory->wanted.growth = growth;
        node->memory->wanted.until = node->now + node->ring->settings.request_timeout / 8;
    }
    return true;
}

static uint64_t work_so_far(const node *node) {
    return node->turn_work + dataset_work(node->data);
}

static uint64_t evict(node *node, replica *replica, uint64_t bytes) {
    uint64_t freed = 0, until = work_so_far(node) + WORK_SLICE;
    while (freed < bytes && work_so_far(node) < until) {
        size_t size = dataset_evict(node->data, replica->entry->span, node->wall,
                                    source_effects(node, replica));
        replica->victims = size == 0 ? VICTIMS_NONE : VICTIMS_UNKNOWN;
        if (size == 0)
            break;
        freed += size;
        replica->load.items -= replica->load.items > 0;
        node->turn_work += EVICTION_WORK;
    }
    if (replica->victims == VICTIMS_NONE && evicts_anything(node))
        replica->load = (arc_load){0};
    source_publish(node, replica, true);
    return freed;
}

static bool may_remove(const node *node, const replica *replica) {
    return replica_is_serving(node, replica) && quorum_allows_write(node, replica);
}

bool memory_evict(node *node, replica *replica, uint64_t bytes) {
    return bytes == 0 || !may_remove(node, replica) || evict(node, replica, bytes) > 0 ||
           evicts_anything(node);
}

static bool may_have_victim(const replica *replica) {
    return replica->load.items > 0 && replica->victims != VICTIMS_NONE;
}

/* Another than the target, by item count. Nothing else of a merge may be in flight beside the write
 * that this makes room for. */
static replica *draw_rival(node *node, const replica *target) {
    replica *picked = NULL;
    uint64_t total = 0;
    EACH_REPLICA (each, node) {
        if (each == target || !may_have_victim(each) || each->entry->phase == VNODE_MERGING ||
            !may_remove(node, each))
            continue;
        total += each->load.items;
        if (random_next(&node->random) % total < each->load.items)
            picked = each;
    }
    node->turn_work += node->replica_count / REPLICAS_PER_WORK;
    return picked;
}

/* Evicts one item: the rival's only if it is worse than the target's, or a scan under one tag would
 * cost the others their hot keys. `rival` may be NULL. */
static uint64_t evict_worse(node *node, replica *rival, replica *target) {
    bool rival_pays = rival && (!may_have_victim(target) ||
                                dataset_would_rather_evict(node->data, rival->entry->span,
                                                           target->entry->span, node->wall));
    return evict(node, rival_pays ? rival : target, 1);
}

/* For a write for which this node can evict no more. */
static room_outcome rely_on_others(node *node, size_t growth) {
    if (evicts_anything(node))
        return ROOM_MADE;
    look_for_victims(node);
    uint64_t excess = excess_with(node, growth);
    if (excess > 0 && is_exhausted(node))
        return ROOM_DENIED;
    if (excess <= EXCESS_LIMIT)
        return ROOM_MADE;
    node->memory->awaited = MAX(node->memory->awaited, growth);
    return ROOM_AWAITED;
}

/* A write pays for itself twice over at most. Any excess beyond that came in by a stream, and is
 * shared out among all the copies here, so that follower copies do not crowd out the primaries. */
static room_outcome evict_for_write(node *node, replica *target, size_t growth) {
    uint64_t owed = MIN(excess_for_write(node, growth), 2 * (uint64_t)growth);
    for (uint64_t until = work_so_far(node) + WORK_SLICE; owed > 0;) {
        replica *rival = draw_rival(node, target);
        if (!rival && !may_have_victim(target))
            return rely_on_others(node, growth);
        uint64_t freed = evict_worse(node, rival, target);
        owed -= MIN(owed, freed);
        if (owed > 0 && work_so_far(node) >= until)
            return ROOM_UNFINISHED;
    }
    return ROOM_MADE;
}

room_outcome memory_make_room(node *node, replica *target, size_t growth) {
    node->memory->written_at = target->entry->span.last;
    room_outcome outcome = growth > 0 && source_has_stuck_follower(target)
                               ? ROOM_DENIED
                               : evict_for_write(node, target, growth);
    /* The write runs next. To forget sooner would start each slice's search anew. */
    if (outcome == ROOM_MADE || outcome == ROOM_DENIED)
        target->victims = VICTIMS_UNKNOWN;
    return outcome;
}

static uint64_t excess_share(const node *node, const replica *replica) {
    uint64_t excess = excess_with(node, node->memory->awaited);
    if (excess == 0)
        return 0;
    double total = 1;
    EACH_REPLICA (each, node)
        if (each == replica || each->victims != VICTIMS_NONE)
            total += (double)each->load.bytes;
    return (uint64_t)((double)excess * (double)replica->load.bytes / total) +
           (replica->load.items > 0);
}

uint64_t memory_hidden_limit(const node *node) {
    return node->identity.memory_limit / HIDDEN_SHARE;
}

static bool hidden_is_full(const node *node) {
    return dataset_hidden_bytes(node->data) >= memory_hidden_limit(node);
}

bool memory_takes_hidden(const node *node, const replica *replica) {
    EACH_FEED (feed, replica)
        if (feed->hidden_full)
            return false;
    return !hidden_is_full(node);
}

/* Records pile up behind a write that is slow to come. Before that one lies only what its balancer
 * has yet to report, so it is never held itself. */
bool memory_holds_for_records(node *node, write_id id) {
    reply_records *records = dataset_records(node->data);
    size_t unit = node->io.queue_unit, most = RECORDS_UNITS * unit;
    return records_bytes(records) > most &&
           records_pile_up_before(records, id, 2 * record_report_size(unit)) &&
           records_bytes(records) - records_spared_bytes(records) > most;
}

bool memory_postpones_scripts(node *node) {
    const reply_records *records = dataset_records(node->data);
    size_t most = RECORDS_UNITS * node->io.queue_unit;
    return records_bytes(records) > most && records_spared_bytes(records) > most;
}

void memory_pass_on_watermarks(node *node) {
    EACH_REPLICA (replica, node) {
        rope *effects = source_effects(node, replica);
        if (!effects || replica->entry->phase != VNODE_SERVING || !may_remove(node, replica))
            continue;
        records_pass_on_marks(dataset_records(node->data), replica->entry->span, effects);
        source_publish(node, replica, false);
    }
}

sink_pressure memory_pressure(const node *node, const replica *replica) {
    uint64_t excess = excess_with(node, 0);
    /* Its writers must wait by the whole excess, or each such copy would add the limit again. */
    bool only_adds = replica->victims == VICTIMS_NONE && excess > EXCESS_LIMIT;
    return (sink_pressure){only_adds ? excess : excess_share(node, replica), awaits_room(node),
                           hidden_is_full(node), excess > 0 && is_exhausted(node)};
}

static bool expire(node *node, replica *replica) {
    uint64_t before = dataset_count(node->data).items;
    bool more =
        dataset_expire(node->data, replica->entry->span, node->wall, source_effects(node, replica));
    uint64_t expired = before - dataset_count(node->data).items;
    replica->load.items -= MIN(replica->load.items, expired);
    if (expired > 0)
        replica->victims = VICTIMS_UNKNOWN;
    source_publish(node, replica, true);
    return more;
}

/* The excess may be what a write's forecast missed, such as the growth of the index. */
static void evict_share(node *node, replica *owing) {
    uint64_t share = excess_share(node, owing), until = work_so_far(node) + WORK_SLICE;
    replica *written = share > 0 ? replica_at(node, node->memory->written_at) : NULL;
    /* Asked anew for each item: they may be the halves of a merge, of which one must stay quiet. */
    while (share > 0 && owing->victims != VICTIMS_NONE && may_remove(node, owing) &&
           work_so_far(node) < until) {
        uint64_t freed = written && written != owing && may_remove(node, written)
                             ? evict_worse(node, owing, written)
                             : evict(node, owing, share);
        share -= MIN(share, freed);
    }
}

bool memory_do_chores(node *node) {
    bool more = dataset_tidy(node->data);
    EACH_REPLICA (replica, node) {
        if (!may_remove(node, replica))
            continue;
        if (expire(node, replica))
            return true;
        if (!awaits_room(node))
            evict_share(node, replica);
    }
    return more;
}
