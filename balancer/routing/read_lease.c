#include "balancer/routing/read_lease.h"

#include "balancer/routing/leased_answers.h"
#include "common/base/random.h"
#include "common/protocol/reply.h"

/* A node's view of the cluster's clock may be corrected by this much within a lease. */
#define CLOCK_MARGIN 20
#define ASKS_PER_LEASE 3
#define SPARE_SAMPLES (64 * KIB)

/* In a FETCH's reply: past the array's head, the result, the version and a type. */
#define TIME_LEFT_OFFSET (VALUE_HEAD_SIZE + 2 * (1 + sizeof(int64_t)) + 1)

void read_lease_reset(router *r, read_lease *lease) {
    read_lease_free(lease);
    *lease = (read_lease){.connection = ++r->leases.connections};
}

void read_lease_free(read_lease *lease) {
    buffer_free(&lease->samples);
}

bool read_lease_may_answer(router *r, operation *op) {
    op->needs_node = op->needs_node || r->settings.hot_memory == 0 ||
                     r->ring->protocol < PROTOCOL_LOAD || !rope_is_plain(&op->commands) ||
                     (!op->is_counted && answers_skip_read(r->leases.answers));
    return !op->needs_node;
}

void read_lease_report(read_lease *lease, buffer *out) {
    if (lease->hits + lease->misses == 0)
        return;
    size_t start = frame_begin(out, FRAME_ABSORBED);
    put_u64(out, lease->hits);
    put_u64(out, lease->misses);
    buffer_append_slice(out, buffer_slice(&lease->samples));
    frame_end(out, start);
    lease->hits = lease->misses = 0;
    buffer_clear(&lease->samples);
    buffer_trim(&lease->samples, SPARE_SAMPLES);
}

void read_lease_ask(const router *r, read_lease *lease, buffer *out) {
    read_lease_report(lease, out);
    frame_put_u64(out, FRAME_ASK_LEASE, (uint64_t)router_micros(r));
    lease->ask_at = router_micros(r) + TRUSTED_MICROS(READ_LEASE) / ASKS_PER_LEASE;
}

void read_lease_renew(read_lease *lease, slice payload) {
    decoder in = {.rest = payload};
    lease->asked = (int64_t)take_u64(&in);
    lease->cluster_time = (millis)take_u64(&in);
    lease->until = in.failed ? 0 : lease->asked + TRUSTED_MICROS(READ_LEASE);
}

void read_lease_revoke(router *r, slice payload, buffer *out) {
    decoder in = {.rest = payload};
    uint64_t sequence = take_u64(&in);
    while (in.rest.size > 0)
        answers_revoke(r->leases.answers, take_u64(&in));
    frame_put_u64(out, FRAME_REVOKED, sequence);
    r->leases.revocations++;
}

slice read_lease_keep(router *r, const read_lease *lease, operation *op, slice leased) {
    decoder values = {.rest = leased};
    decoder terms = {.rest = take_bytes(&values)};
    slice all = values.rest;
    op->was_leased = router_micros(r) < lease->until;
    for (decoder in = {.rest = buffer_slice(&op->commands.own)}; terms.rest.size > 0;) {
        slice command = request_take_whole_command(&in);
        database_key name = request_first_argument(command);
        answer_grant grant = {key_order(hashing_of(&r->settings), name.database, name.key),
                              lease->connection, op->version,
                              op->started + TRUSTED_MICROS(ANSWER_LIFE), lease_terms_take(&terms)};
        op->was_leased &= answers_keep(r->leases.answers, answers_name(r->leases.answers, command),
                                       value_take_whole(&values), grant);
    }
    return all;
}

/* The latest that it can be at the node. */
static millis cluster_time(const router *r, const read_lease *lease) {
    return lease->cluster_time + (router_micros(r) - lease->asked + 999) / 1000;
}

static bool is_good(const router *r, const read_lease *lease, const vnode *owner,
                    const answer_grant *grant) {
    return grant->connection == lease->connection && grant->version >= owner->epoch &&
           router_micros(r) < grant->expires &&
           (grant->terms.deadline == INT64_MAX ||
            cluster_time(r, lease) + CLOCK_MARGIN < grant->terms.deadline);
}

size_t read_lease_find(router *r, const read_lease *lease, const vnode *owner, operation *op) {
    bool all_good = router_micros(r) < lease->until && owner->phase != VNODE_FENCED;
    bool all_hot = !op->is_counted;
    size_t size = 0;
    buffer_clear(&r->leases.found);
    for (decoder in = {.rest = buffer_slice(&op->commands.own)}; in.rest.size > 0;) {
        answer_name name = answers_name(r->leases.answers, request_take_whole_command(&in));
        leased_answer *answer = answers_find(r->leases.answers, name);
        if (!answer && !op->is_counted)
            all_hot &= answers_note_read(r->leases.answers, name) || r->io.leases_all;
        all_good = all_good && answer && is_good(r, lease, owner, &answer->grant);
        if (all_good) {
            buffer_append(&r->leases.found, &answer, sizeof(leased_answer *));
            size += answer->value_size;
        }
    }
    op->is_counted = true;
    op->flags |= all_hot ? REQUEST_WANTS_LEASE : 0;
    return all_good ? size : 0;
}

/* Every so many uses, from a start that is as good as random. */
static void count_use(read_lease *lease, leased_answer *answer) {
    lease->hits += answer->grant.terms.exists;
    lease->misses += !answer->grant.terms.exists;
    uint64_t start = random_next(&(uint64_t){answer->hash + (uint64_t)answer->grant.expires});
    if ((start + answer->heat.uses) % ABSORBED_STRIDE == 0)
        sampled_key_put(
            &lease->samples,
            (sampled_key){answer->grant.order, request_first_argument(answer_command(answer))});
}

static bool tells_time_left(const leased_answer *answer) {
    unsigned id = request_take_command(&(decoder){.rest = answer_command(answer)}).id;
    return id == COMMAND_FETCH || id == COMMAND_FETCH_OBJECT;
}

void read_lease_answer(router *r, read_lease *lease, operation *op) {
    slice found = buffer_slice(&r->leases.found);
    for (size_t at = 0; at < found.size; at += sizeof(leased_answer *)) {
        leased_answer *answer;
        memcpy(&answer, found.data + at, sizeof(leased_answer *));
        size_t start = buffer_size(&op->values);
        buffer_append_slice(&op->values, answer_value(answer));
        millis deadline = answer->grant.terms.deadline;
        if (deadline != INT64_MAX && tells_time_left(answer))
            patch_u64(&op->values, start + TIME_LEFT_OFFSET,
                      (uint64_t)(deadline - cluster_time(r, lease)));
        count_use(lease, answer);
        answers_note_use(r->leases.answers, answer);
        r->leases.reads++;
    }
}
