/* One balancer's reply records, in stretches that together cover the ring.
 *
 *     stretch     0 ........ last | ............ last | ...... UINT32_MAX
 *     watermark        41                 57                 41
 *     records       41 44 45            57 60
 *
 * A watermark is a lasting fact about an arc, so the stretches follow the arcs that watermarks have
 * named, and need to know nothing of splits and merges. */
#pragma once

#include "common/base/clock.h"
#include "common/base/rope.h"
#include "common/cluster/key.h"
#include "common/protocol/watermark.h"

typedef struct {
    uint64_t counter;
    uint32_t position;
    uint32_t size; /* of its values */
    union {
        char small[RECORD_INLINE_SIZE];
        rope *large;
    };
} reply_record;

_Static_assert(sizeof(reply_record) == RECORD_COST, "a balancer counts what its records take");

typedef struct {
    arc span;
    uint64_t watermark; /* no write here with a lower counter will run; its record may be spared */
    uint64_t streamed;  /* the last watermark that was passed on to other copies */
    uint64_t forgotten; /* records up to this counter have gone without a watermark */
    buffer records;     /* by counter, which is nearly the order in which they come */
} stretch;

typedef struct {
    uint64_t balancer;
    millis silent_for;
    size_t bytes; /* that its records take */
    stretch *stretches;
    size_t stretch_count;
    size_t recent; /* the stretch of the last lookup */
} ledger;

#define EACH_STRETCH(each, book)                                                                   \
    for (stretch *each = (book)->stretches; each < (book)->stretches + (book)->stretch_count;      \
         each++)

static inline reply_record *stretch_begin(const stretch *part) {
    return (reply_record *)(void *)buffer_data(&part->records);
}

static inline size_t stretch_count(const stretch *part) {
    return buffer_size(&part->records) / sizeof(reply_record);
}

/* Borrowed until the ledger changes. `plain` is space for the result. */
static inline rope *record_values(const reply_record *record, rope *plain) {
    if (record->size > RECORD_INLINE_SIZE)
        return record->large;
    *plain = (rope){.own = {(char *)record->small, 0, record->size, record->size}};
    return plain;
}

void ledger_open(ledger *book, uint64_t balancer);
void ledger_close(ledger *book);

/* Borrowed until the ledger is raised, dropped from or tidied. */
stretch *ledger_stretch_at(ledger *book, uint32_t position);
/* NULL if there is none. */
const reply_record *stretch_find(const stretch *part, uint64_t counter);
/* How many records lie below the watermark. They are its first. */
size_t stretch_count_spared(const stretch *part);
/* Whether the others before this counter take more than `bytes`. */
bool stretch_exceeds(const stretch *part, uint64_t counter, size_t bytes);

/* Does nothing if it has that record. A late one may be spared, so it stays until the next raise.
 */
void ledger_add(ledger *book, stretch *part, uint64_t counter, uint32_t position, rope *values);

/* Indexes of stretches. */
typedef struct {
    size_t first, end;
} stretch_range;

/* Cuts stretches where it must, so that some cover just this arc. */
stretch_range ledger_cut_out(ledger *book, arc span);

/* Raises these two marks of an arc, and frees the records that the watermark does not spare. */
void ledger_raise(ledger *book, watermark mark, uint64_t forgotten);
/* Frees an arc's records, as if they had never been. */
void ledger_drop(ledger *book, arc span);
/* Frees every record, and notes how far they went. */
void ledger_forget(ledger *book);
/* Joins stretches that no longer differ, and gives back spare memory. */
void ledger_tidy(ledger *book);
