/* A batch: commands that take several operations, and share one reply. It is a command with many
 * keys, a scan of the ring, or the contents of a MULTI.
 *
 * The commands are cut into parts, one a key. Parts of one position leave together as one
 * operation, which a node runs atomically; a scan waits for all before it, and holds up all after
 * it. The replies are put back into the order of the parts. Operations are made only as the session
 * has room, and a long reply is handed over as it grows, so a million keys need no more than a few.
 */
#pragma once

#include "balancer/base/request_counts.h"
#include "balancer/resp/writer.h"
#include "balancer/routing/ring_scan.h"
#include "balancer/routing/session.h"

typedef struct batch_part batch_part;

/* Puts together the reply of the command whose parts are coming in. */
typedef struct {
    size_t start; /* in the batch's text */
    bool handed_over;
    int64_t sum;
    rope error; /* the first one, as RESP */
    operation_fate fate;
    bool any_answered;
} batch_tally;

typedef struct batch {
    TAILQ_ENTRY(batch) queue; /* the owner's */
    session *session;
    request_counts *counts;
    int64_t started;

    batch_part *parts;
    size_t count, capacity;
    rope encoded;    /* the parts' commands, or their ready text */
    size_t fed;      /* parts before this one have been submitted */
    size_t written;  /* and those before this one are in the reply */
    bool is_grouped; /* by position, which takes a ring */
    bool awaits_ring;
    bool given_up;   /* an operation has failed, so the rest are not sent */
    bool is_guarded; /* by WATCH, so all of it is one operation */
    bool is_aborted; /* the guard has given the whole reply */
    batch_tally tally;
    rope text;
    size_t early_bytes; /* of values that came before their turn, and of scans */
    size_t counted_requests, counted_replies; /* in the session's budget */
} batch;

typedef TAILQ_HEAD(batch_queue, batch) batch_queue;

batch *batch_new(session *s, request_counts *counts);
void batch_free(batch *b);

/* Everything is copied or shared, but for the scan, which the batch takes. */
void batch_add_text(batch *b, rope *text);
void batch_add_command(batch *b, const command *what, uint8_t database, bool resp3,
                       const slice *arguments, size_t count, blob *source);
void batch_add_scan(batch *b, const command *what, bool resp3, ring_scan *scan);
/* Before anything else. The marks are those of a `watch` (transaction.h). */
void batch_add_guard(batch *b, slice marks, bool resp3);
void batch_seal(batch *b);

/* Submits what the session has room for, with the batch as `owner`. True once all is submitted. */
bool batch_feed(batch *b);

/* Takes the result of one of its operations. True if text is ready for the client: hand it over. */
bool batch_take(batch *b, const operation *op, slice values, blob *source);
void batch_hand_over(batch *b, rope *out);

static inline bool batch_finished(const batch *b) {
    return b->written == b->count;
}

/* Counts a hit or a miss, if `what` is a command that reads values. */
static inline void count_resp_lookup(request_counts *counts, const command *what, slice values) {
    if ((what->id == COMMAND_GET || what->id == COMMAND_MGET) && values.size > 0 &&
        values.data[0] != VALUE_ERROR)
        count_lookup(counts, values.data[0] != VALUE_NIL);
}
