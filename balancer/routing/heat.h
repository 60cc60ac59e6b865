/* Which reads are worth a lease.
 *
 * A read that no lease answers raises a counter, its heat, which halves every second. Usually it
 * takes 8 reads a second to earn a lease, and a share of the load that is worth the cache misses of
 * keeping it. But most of a skewed load is for keys that are only warm, so once the hottest have
 * shown that it is skewed, a second read is enough. A key whose lease is wasted is left cold, and
 * while most are, only keys that have used one well get more than a rare try. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define HEAT_SLOTS 32768

/* A read that finds another in its slot wears that one's heat down before it takes its place. */
typedef struct {
    unsigned short tag : 5;
    signed short heat : 11;
} heat_slot;

typedef struct {
    int threshold;
    bool is_wasteful;         /* most leases were, in the last period */
    uint64_t next_try;        /* then, as a count of the period's reads */
    unsigned stride, skipped; /* see heat_skips_read() */
    bool has_heat;
    uint16_t period;   /* counts them */
    unsigned top_uses; /* in one period, past which a read is among the hottest */
    struct {
        uint64_t reads, uses, top_reads, leased, wasted;
    } lately;
    int64_t halved_at, tuned_at;
    heat_slot slots[HEAT_SLOTS];
} heat_table;

/* What a leased answer carries, which leaves its slot to others. */
typedef struct {
    uint32_t uses;
    uint16_t period, period_uses;
    int16_t heat;
} lease_heat;

void heat_init(heat_table *table);
/* Call it several times a second. */
void heat_age(heat_table *table, int64_t now_micros);

/* While it is very busy and leases answer next to nothing, it looks at only a few of the reads. */
static inline bool heat_skips_read(heat_table *table) {
    bool skips = ++table->skipped < table->stride;
    table->skipped *= skips;
    table->lately.reads += skips;
    return skips;
}

/* Reads go by a hash of their command. This one was not answered; true if it is worth a lease. */
bool heat_note_read(heat_table *table, uint64_t hash);

static inline void heat_note_use(heat_table *table, lease_heat *lease) {
    lease->period_uses = lease->period == table->period ? lease->period_uses : 0;
    lease->period = table->period;
    lease->period_uses += lease->period_uses < UINT16_MAX;
    lease->uses++;
    table->lately.reads++;
    table->lately.uses++;
    table->lately.top_reads += lease->period_uses > table->top_uses;
}

lease_heat heat_note_leased(heat_table *table, uint64_t hash);
/* It has expired, or had to make room. */
void heat_note_dropped(heat_table *table, lease_heat lease);
void heat_note_revoked(heat_table *table, uint64_t hash, lease_heat lease);
/* Its answer cannot be kept. */
void heat_note_refused(heat_table *table, uint64_t hash);
