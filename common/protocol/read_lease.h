/* Read leases: how a balancer may answer reads of a hot key itself, and never be stale.
 *
 * A lease has two parts. The *answer* to one command comes with an OUTCOME_LEASED, and the node
 * notes who has it, for ANSWER_LIFE. The *link's lease* is short, and covers all the answers that
 * came over that connection, so one frame renews thousands of them. A balancer needs both.
 *
 *     balancer                                        node
 *       ASK_LEASE  u64 stamp --------------------------->
 *       <--------------------------- RING, if it is newer
 *       <------------ LEASE  u64 stamp | u64 cluster time      or nothing, for "no"
 *       REQUEST with REQUEST_WANTS_LEASE --------------->
 *       <------------ REPLY  with terms for each command
 *       <------------ REVOKE u64 sequence | u64 order...       a key has changed
 *       REVOKED    u64 sequence ------------------------>      the write is answered
 *
 * A link keeps its order, so a lease never reaches a balancer ahead of an earlier revocation, or of
 * the ring that gave an entry to another primary. */
#pragma once

#include "common/base/clock.h"
#include "common/base/codec.h"
#include "common/cluster/key.h"

/* With a tick to notice its end, a write waits under 250 ms for a silent balancer. */
#define READ_LEASE 230
#define ANSWER_LIFE 15000

/* What a balancer makes of either time, in microseconds: clocks run at unequal rates. */
#define TRUSTED_MICROS(duration) ((int64_t)(duration)*1000 * 15 / 16)

typedef struct {
    bool exists;
    millis deadline; /* by the cluster's clock; INT64_MAX for none */
} lease_terms;

static inline void lease_terms_put(buffer *out, lease_terms terms) {
    put_u8(out, terms.exists);
    put_u64(out, (uint64_t)terms.deadline);
}

static inline lease_terms lease_terms_take(decoder *in) {
    bool exists = take_u8(in);
    return (lease_terms){exists, (millis)take_u64(in)};
}

/* FRAME_ABSORBED tells a node of the reads that it never saw:
 *
 *     u64 hits | u64 misses | (u64 order | u8 database | key)...
 *
 * Each key stands for this many of them. */
#define ABSORBED_STRIDE 32

typedef struct {
    uint64_t order;
    database_key name;
} sampled_key;

/* One byte more than is shown, to tell that a key was cut. */
static inline void sampled_key_put(buffer *out, sampled_key sample) {
    put_u64(out, sample.order);
    put_u8(out, sample.name.database);
    put_bytes(out, (slice){sample.name.key.data, MIN(sample.name.key.size, KEY_SHOWN_SIZE + 1)});
}

static inline sampled_key sampled_key_take(decoder *in) {
    uint64_t order = take_u64(in);
    uint8_t database = take_u8(in);
    return (sampled_key){order, {take_bytes(in), database}};
}
