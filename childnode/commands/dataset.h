/* A node's data, as the rest of the node sees it. Requests go in (execute.h); replies and effects
 * come out.
 *
 * An effect is one change to one item, in a form that brings an equal copy to an equal state.
 * Effects are self-delimiting, so runs of them can be concatenated, and a snapshot is just effects
 * that put whole items. The dataset does no I/O, and is told the time. */
#pragma once

#include "childnode/commands/dataset_settings.h"
#include "childnode/commands/leased_keys.h"
#include "childnode/records/reply_records.h"
#include "childnode/types/snapshot.h"
#include "common/base/clock.h"
#include "common/cluster/key.h"
#include "common/protocol/request.h"

typedef struct dataset dataset;

/* The seed makes sampling repeatable. The limit sizes the eviction filter, and bounds one request:
 * to keep within it is the caller's job, through dataset_evict(). */
dataset *dataset_new(uint64_t memory_limit, uint64_t random_seed);
void dataset_free(dataset *data);

void dataset_configure(dataset *data, dataset_settings settings);

/* They are applied and dropped with the items, but have a snapshot of their own. */
reply_records *dataset_records(dataset *data);

leased_keys *dataset_leased_keys(dataset *data);
/* Notes that `holder` has the answers to these commands, and appends the lease_terms of each. False
 * if one cannot be leased, or too many are. */
bool dataset_lease(dataset *data, slice commands, unsigned holder, millis wall, buffer *terms);
/* Of the reads that a balancer has answered. */
void dataset_count_reads(dataset *data, uint64_t hits, uint64_t misses);

/* The units of work (heap/work.h) that all requests so far have taken. */
uint64_t dataset_work(const dataset *data);

/* Starts to load the items of these keys, so that their cache misses overlap. Only a hint. */
#define DATASET_PREFETCH_MOST 32
void dataset_prefetch(dataset *data, const database_key *keys, size_t count);
/* The key of the first of these effects. */
database_key dataset_first_key(slice effects);

/* Applies those of `effects` that lie in `span`. False if they are malformed, or if a delta does
 * not find the version that it names. While `filling` from a snapshot such a delta is skipped
 * instead: a source of PROTOCOL_FIRST sends some for items that it has yet to bring. */
bool dataset_apply(dataset *data, slice effects, blob *source, arc span, bool filling);

/* For snapshot_begin(). End each before the dataset is freed. */
snapshot_source *dataset_snapshots(dataset *data);

/* Removes every item of `span` at once. dataset_tidy() frees them later. */
void dataset_drop(dataset *data, arc span);

/* For a new primary, which has not seen all that a WATCH of before then must. */
void dataset_forget_watches(dataset *data);

/* Deletes expired items of `span`, for at most about a millisecond. True if more are due.
 * It is cheap when none is due. `effects` may be NULL. */
bool dataset_expire(dataset *data, arc span, millis wall, rope *effects);

/* Evicts one item of `span`, and returns the bytes freed: 0 if it has none that may be evicted.
 * `effects` may be NULL. */
size_t dataset_evict(dataset *data, arc span, millis wall, rope *effects);

/* Whether `span` seems to hold an item that is less worth keeping than any of `rival`. */
bool dataset_would_rather_evict(dataset *data, arc span, arc rival, millis wall);

/* Whether any item of `span` has a deadline. */
bool dataset_has_expiring(const dataset *data, arc span);

/* About a millisecond of freeing dropped items, compacting, and giving memory back to the system.
 * True if there is more to do. It is cheap when there is nothing. */
bool dataset_tidy(dataset *data);

/* See store_rest(). */
bool dataset_rest(dataset *data);

bool dataset_has_garbage(const dataset *data);

/* Adds the keys of `span` to each database's counts. */
void dataset_count_keys(const dataset *data, arc span, key_counts counts[DATABASE_COUNT]);

/* Exact. It walks the directory, not the items. The cuts are left out unless `with_cuts`. */
arc_load dataset_measure(const dataset *data, arc span, bool with_cuts);

/* Visits the first `most` items of `span`, in order. */
typedef void dataset_visitor(void *context, slice key, uint32_t position);
void dataset_sample(const dataset *data, arc span, size_t most, dataset_visitor *visit,
                    void *context);

typedef struct {
    uint64_t items;
    uint64_t memory_used;   /* by items and index, dropped items that are not yet freed included */
    uint64_t memory_in_use; /* without those */
    uint64_t hits, misses, evictions, expiries;
} dataset_totals;

/* Constant time: it is asked around every write. */
dataset_totals dataset_count(const dataset *data);

/* The memory of hidden items (hidden.h), which none of those totals include. */
uint64_t dataset_hidden_bytes(const dataset *data);

/* Item versions (ETags) come from a hybrid logical clock: the wall clock, or one more than the
 * highest version seen, whichever is greater. Applying effects advances it too. */
uint64_t dataset_version_clock(const dataset *data);
void dataset_observe_version(dataset *data, uint64_t version);
void dataset_skip_versions(dataset *data, millis wall, uint64_t count);
