/* Staying within the memory limit: hold writes while the cluster grows, and evict when it cannot.
 *
 * Only a primary removes items, and it streams that, so that copies stay equal. A follower takes
 * whatever it is sent, and tells each primary its share of the excess. */
#include "childnode/replication/state.h"

#include "common/base/random.h"

/* A full node counts as having room again below this share of its limit. */
#define ROOM_PERCENT 95
#define EVICTIONS_PER_SLICE 1000
#define EVICTION_WORK 2

static uint64_t memory_in_use(const node *node) {
    dataset_totals totals = dataset_count(node->data);
    return totals.memory_used - totals.garbage;
}

static uint64_t excess_with(const node *node, size_t more) {
    uint64_t wanted = memory_in_use(node) + more;
    return wanted > node->identity.memory_limit ? wanted - node->identity.memory_limit : 0;
}

static void note_full(node *node) {
    if (node->full_since)
        return;
    node->full_since = node->now;
    node->news = true;
}

bool memory_awaits_room(const node *node) {
    return node->now < node->relief_until &&
           (!node->full_since ||
            node->now - node->full_since < node->ring->settings.request_timeout / 2);
}

size_t memory_spare(const node *node) {
    uint64_t used = memory_in_use(node);
    return node->identity.memory_limit - MIN(used, node->identity.memory_limit);
}

static bool write_waits(const node *node, const replica *replica) {
    return replica->held_write.any && node->full_since &&
           excess_with(node, replica->held_write.growth) > 0;
}

static bool any_write_waits(const node *node) {
    EACH_REPLICA (replica, node)
        if (write_waits(node, replica))
            return true;
    return false;
}

static void note_position(void *position, slice key, uint32_t found) {
    (void)key;
    *(uint32_t *)position = found;
}

void memory_count_waiting_write(const node *node, const replica *replica, arc_load *load) {
    if (!write_waits(node, replica))
        return;
    uint32_t position = replica->held_write.position;
    size_t growth = replica->held_write.growth;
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

void memory_watch(node *node) {
    uint64_t used = memory_in_use(node);
    uint64_t limit = node->identity.memory_limit;
    bool over = used * 100 > limit * OVERLOAD_PERCENT;
    node->news |= over && !node->over_threshold;
    node->over_threshold = over;
    if (used > limit) {
        note_full(node);
        node->chores_due |= !memory_awaits_room(node);
    } else if (node->full_since && used * 100 < limit * ROOM_PERCENT && !any_write_waits(node)) {
        node->full_since = 0;
    }
}

/* No room is made for what is larger than the node: the dataset refuses that. */
static uint64_t excess_for_write(const node *node, size_t growth) {
    return growth == 0 || growth > node->identity.memory_limit + KEY_MAX_SIZE
               ? 0
               : excess_with(node, growth);
}

bool memory_holds_write(node *node, const replica *replica, size_t growth) {
    EACH_FEED (feed, replica)
        if (feed->is_full)
            return true;
    if (excess_for_write(node, growth) == 0)
        return false;
    note_full(node);
    return memory_awaits_room(node);
}

static uint64_t evict(node *node, replica *replica, uint64_t bytes) {
    uint64_t freed = 0;
    for (unsigned count = 0; freed < bytes && count < EVICTIONS_PER_SLICE; count++) {
        size_t size = dataset_evict(node->data, replica->entry->span, node->wall,
                                    source_effects(node, replica));
        if (size == 0) {
            replica->load = (arc_load){0};
            break;
        }
        freed += size;
        replica->load.items -= replica->load.items > 0;
        node->turn_work += EVICTION_WORK;
    }
    source_publish(node, replica, replica->entry->span.first, true);
    return freed;
}

static bool may_remove(const node *node, const replica *replica) {
    return replica_is_serving(node, replica) && quorum_allows_write(node, replica);
}

void memory_evict(node *node, replica *replica, uint64_t bytes) {
    if (may_remove(node, replica))
        evict(node, replica, bytes);
}

/* Drawn by item count, so that every item stands the same chance of being sampled. Nothing else of
 * a merge may be in flight beside the write that this makes room for. */
static replica *pick_victim(node *node, const replica *target) {
    replica *picked = NULL;
    uint64_t total = 0;
    EACH_REPLICA (each, node) {
        bool allowed =
            each == target || (each->entry->phase != VNODE_MERGING && may_remove(node, each));
        if (!allowed || each->load.items == 0)
            continue;
        total += each->load.items;
        if (random_next(&node->random) % total < each->load.items)
            picked = each;
    }
    return picked;
}

/* A write pays for itself twice over at most. Any excess beyond that came in by a stream, and is
 * shared out among all the copies here, so that follower copies do not crowd out the primaries. */
bool memory_make_room(node *node, replica *target, size_t growth) {
    uint64_t excess = excess_for_write(node, growth);
    uint64_t owed = MIN(excess, 2 * (uint64_t)growth);
    size_t until = node->turn_work + (size_t)EVICTIONS_PER_SLICE * EVICTION_WORK;
    for (replica *victim; owed > 0 && (victim = pick_victim(node, target));) {
        if (node->turn_work >= until)
            return false;
        uint64_t freed = evict(node, victim, owed);
        owed -= MIN(owed, freed);
    }
    return true;
}

uint64_t memory_excess_share(const node *node, const replica *replica) {
    uint64_t excess = excess_with(node, 0);
    if (excess == 0)
        return 0;
    double total = 1;
    EACH_REPLICA (each, node)
        total += (double)each->load.bytes;
    return (uint64_t)((double)excess * (double)replica->load.bytes / total) +
           (replica->load.items > 0);
}

static bool expire(node *node, replica *replica) {
    uint64_t before = dataset_count(node->data).items;
    bool more =
        dataset_expire(node->data, replica->entry->span, node->wall, source_effects(node, replica));
    uint64_t expired = before - dataset_count(node->data).items;
    replica->load.items -= MIN(replica->load.items, expired);
    source_publish(node, replica, replica->entry->span.first, true);
    return more;
}

bool memory_do_chores(node *node) {
    bool more = dataset_tidy(node->data);
    EACH_REPLICA (replica, node) {
        if (!may_remove(node, replica))
            continue;
        if (expire(node, replica))
            return true;
        if (!memory_awaits_room(node))
            memory_evict(node, replica, memory_excess_share(node, replica));
    }
    return more;
}
