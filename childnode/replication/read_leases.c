#include "childnode/replication/read_leases.h"

#include "childnode/replication/lease.h"
#include "common/base/alloc.h"
#include "common/protocol/read_lease.h"

/* Every wait here is by the awake clock, which a pause can only make longer. */

/* A balancer that is slower than this to acknowledge gets no new lease until it has. It may be able
 * to send and not to receive, and would hold up one write after another. */
#define SLOWEST_RELEASE 15

typedef struct {
    channel *channel; /* NULL once it has closed, which its balancer may not know yet */
    millis until;
    uint64_t revoked, released; /* the last sequence number that it was sent, and acknowledged */
    millis owes_since;
} holder;

typedef struct {
    arc span;
    uint64_t sequence;
    const holder *holder;
    millis until;
} revocation;

struct read_leases {
    holder holders[MOST_LEASE_HOLDERS];
    revocation *open; /* by sequence */
    size_t open_count, open_capacity;
    millis aged_at;
    uint64_t lapsed;
};

#define EACH_HOLDER(each, node)                                                                    \
    for (holder *each = (node)->read_leases->holders;                                              \
         each < (node)->read_leases->holders + MOST_LEASE_HOLDERS; each++)

void read_leases_open(node *node) {
    node->read_leases = xcalloc(1, sizeof *node->read_leases);
}

void read_leases_close(node *node) {
    free(node->read_leases->open);
    free(node->read_leases);
}

void read_leases_forget_channel(node *node, const channel *channel) {
    if (channel->lease_holder)
        node->read_leases->holders[channel->lease_holder - 1].channel = NULL;
}

uint64_t read_leases_count_lapsed(const node *node) {
    return node->read_leases->lapsed;
}

/* Granting */

/* NULL if there are too many. */
static holder *holder_for(node *node, channel *channel) {
    holder *all = node->read_leases->holders;
    for (unsigned i = 0; !channel->lease_holder && i < MOST_LEASE_HOLDERS; i++) {
        if (!all[i].channel && node->now >= all[i].until) {
            all[i] = (holder){.channel = channel};
            channel->lease_holder = i + 1;
        }
    }
    return channel->lease_holder ? &all[channel->lease_holder - 1] : NULL;
}

/* A successor would not wait for a balancer that the master has given up. */
static bool may_hold(const node *node, const channel *channel) {
    const member *balancer =
        node->ring ? member_find_token(&node->ring->balancers, channel->dialer) : NULL;
    return balancer && !balancer->dead && node->ring->protocol >= PROTOCOL_LOAD;
}

static bool leads_for_certain(const node *node) {
    EACH_REPLICA (replica, node)
        if (replica_is_serving(node, replica) && !lease_is_held(node, replica))
            return false;
    return true;
}

void read_leases_renew(node *node, channel *channel, uint64_t stamp) {
    holder *asker = may_hold(node, channel) ? holder_for(node, channel) : NULL;
    if (!asker || !leads_for_certain(node) ||
        (asker->released < asker->revoked && node->now - asker->owes_since > SLOWEST_RELEASE))
        return;
    asker->until = node->now + READ_LEASE;
    channel_share_ring(node, channel);
    buffer *out = channel_output(node, channel);
    size_t start = frame_begin(out, FRAME_LEASE);
    put_u64(out, stamp);
    put_u64(out, (uint64_t)node->wall);
    frame_end(out, start);
}

bool read_leases_grant(node *node, channel *channel, const request *read, buffer *terms) {
    /* A reply that may go in pieces could be passed by its revocation. */
    return channel->lease_holder && read->room < LARGE_SIZE &&
           dataset_lease(node->data, read->commands, channel->lease_holder - 1, node->wall, terms);
}

/* Revoking */

static void send_revocation(node *node, holder *to, uint64_t sequence, slice changed) {
    if (to->released == to->revoked)
        to->owes_since = node->now;
    to->revoked = sequence;
    buffer *out = channel_output(node, to->channel);
    size_t start = frame_begin(out, FRAME_REVOKE);
    put_u64(out, sequence);
    for (decoder in = {.rest = changed}; in.rest.size > 0;) {
        leased_key key = {0};
        take_into(&in, &key, sizeof key);
        if (key.holders >> (to - node->read_leases->holders) & 1)
            put_u64(out, key.order);
    }
    frame_end(out, start);
}

static void await_release(node *node, revocation added) {
    struct read_leases *self = node->read_leases;
    if (self->open_count == self->open_capacity) {
        self->open_capacity = MAX(self->open_capacity * 2, 16);
        self->open = xrealloc(self->open, self->open_capacity * sizeof added);
    }
    self->open[self->open_count++] = added;
    node_tick_soon(node);
}

void read_leases_revoke(node *node, const replica *replica) {
    buffer *changed = &dataset_leased_keys(node->data)->changed;
    uint64_t holders = 0;
    for (decoder in = {.rest = buffer_slice(changed)}; in.rest.size > 0;) {
        leased_key key = {0};
        take_into(&in, &key, sizeof key);
        holders |= key.holders;
    }
    for (; holders; holders &= holders - 1) {
        holder *each = &node->read_leases->holders[__builtin_ctzll(holders)];
        /* Also if its lease is over, since the next would bring the answer back into use. */
        if (each->channel)
            send_revocation(node, each, replica->sequence, buffer_slice(changed));
        if (node->now < each->until)
            await_release(node,
                          (revocation){replica->entry->span, replica->sequence, each, each->until});
    }
    buffer_clear(changed);
}

/* Those that have lapsed, and those that this channel has acknowledged. */
static void close_revocations(node *node, const channel *channel, uint64_t sequence) {
    struct read_leases *self = node->read_leases;
    size_t kept = 0;
    for (size_t i = 0; i < self->open_count; i++) {
        revocation each = self->open[i];
        if (each.holder->channel == channel && each.sequence <= sequence)
            continue;
        if (node->now < each.until)
            self->open[kept++] = each;
        else
            self->lapsed++;
    }
    self->open_count = kept;
}

void read_leases_take_release(node *node, const channel *channel, uint64_t sequence) {
    if (!channel->lease_holder)
        return;
    holder *sender = &node->read_leases->holders[channel->lease_holder - 1];
    sender->released = sequence;
    sender->owes_since = node->now;
    close_revocations(node, channel, sequence);
}

uint64_t read_leases_committed(const node *node, const replica *replica) {
    const struct read_leases *self = node->read_leases;
    for (size_t i = 0; i < self->open_count; i++)
        if (arcs_overlap(self->open[i].span, replica->entry->span))
            return self->open[i].sequence - 1;
    return UINT64_MAX;
}

/* Another primary */

static bool knows_primary(const channel *link, const replica *replica) {
    return link && link->version_in_use >= replica->entry->epoch;
}

static bool all_know_primary(const node *node, const replica *replica) {
    const member_table *balancers = &node->ring->balancers;
    for (const member *each = balancers->members; each < balancers->members + balancers->count;
         each++)
        if ((!each->exited || each->removed) &&
            !knows_primary(channel_dialed_by(node, each->identity.token), replica))
            return false;
    return true;
}

void read_leases_await_all(node *node, replica *replica) {
    if (node->ring->protocol >= PROTOCOL_LOAD && !all_know_primary(node, replica))
        replica->leased_elsewhere_until = node->now + READ_LEASE;
}

bool read_leases_hold_marker(const node *node, const replica *replica) {
    if (replica->leased_elsewhere_until)
        return true;
    EACH_HOLDER(each, node)
    if (node->now < MIN(each->until, replica->changed_at + READ_LEASE) &&
        !knows_primary(each->channel, replica))
        return true;
    return false;
}

bool read_leases_review(node *node) {
    struct read_leases *self = node->read_leases;
    if (node->now - self->aged_at >= ANSWER_LIFE) {
        self->aged_at = node->now;
        leased_keys_age(dataset_leased_keys(node->data));
    }
    close_revocations(node, NULL, 0);
    bool waits = self->open_count > 0;
    EACH_REPLICA (replica, node) {
        if (replica->leased_elsewhere_until &&
            (node->now >= replica->leased_elsewhere_until || all_know_primary(node, replica)))
            replica->leased_elsewhere_until = 0;
        waits |= replica->leased_elsewhere_until || (replica->entry->predecessor == node->id &&
                                                     read_leases_hold_marker(node, replica));
    }
    return waits;
}
