/* Reply records: what lets a balancer repeat a write without its being applied twice.
 *
 * A primary keeps each write's reply under the balancer's identity and counter, and streams that
 * with the write's effects. So every copy that has the one has the other. A record goes when the
 * balancer's watermark passes it (common/protocol/watermark.h), or the balancer has long been
 * silent. In a stream:
 *
 *     EFFECT_RECORD  u64 balancer | u64 counter | u32 position | values
 *     EFFECT_MARKS   u64 balancer | u64 silent for | watermark | u64 forgotten */
#pragma once

#include "childnode/records/ledger.h"

/* All zeros is empty. */
typedef struct {
    ledger *ledgers;
    size_t count;
} reply_records;

typedef struct {
    uint64_t balancer, counter;
    uint32_t position;
} write_id;

typedef enum {
    WRITE_IS_NEW,
    WRITE_HAS_RUN,
    WRITE_MAY_HAVE_RUN, /* its record would be gone by now, so it must not run */
} write_past;

void records_free(reply_records *records);

/* Sets `*found`, which is borrowed until the next change, if it has run. */
write_past records_find(reply_records *records, write_id id, const reply_record **found);
/* `effects` may be NULL. */
void records_add(reply_records *records, write_id id, rope *values, rope *effects);
void records_release(reply_records *records, uint64_t balancer, watermark mark);

/* Appends effects for the watermarks of `span` that no write has taken to the other copies. */
void records_pass_on_marks(reply_records *records, arc span, rope *effects);

size_t records_bytes(const reply_records *records);
/* The part of that which watermarks have spared. It walks them. */
size_t records_spared_bytes(const reply_records *records);
/* Whether its balancer's earlier records around its position take more than `bytes`. */
bool records_pile_up_before(reply_records *records, write_id id, size_t bytes);

/* Takes one of the two effects from `in`, and applies it if it concerns `span`. False if it is
 * malformed. */
bool records_apply(reply_records *records, decoder *in, blob *source, arc span);

/* Appends the effects that put all of `span`. After each run of them it calls `send`, which
 * clears `effects`. */
typedef void records_sender(void *context, rope *effects);
void records_snapshot(const reply_records *records, arc span, rope *effects, records_sender *send,
                      void *context);
void records_drop(reply_records *records, arc span);

/* That much time has passed. A balancer that has been silent for `patience` loses its records. */
void records_age(reply_records *records, millis elapsed, millis patience);
