#include "balancer/routing/heat.h"

#include "common/base/util.h"

#include <string.h>

enum {
    HOTTEST = 200, /* by reads alone */
    PROVEN = 500,  /* by leases that were used well */
    COLDEST = -1024,
    USUAL_THRESHOLD = 16,
    LOWEST_THRESHOLD = 2,
    HIGHEST_THRESHOLD = 100,
    /* A read is among the hottest with one part in so many of all. */
    TOP_SHARE = 8192,
    /* A load is skewed if those are one part in so many, and there are enough to matter. */
    SKEWED_SHARE = 8,
    BUSY_RATE = 5000,
    /* Past this rate it skips reads, unless leases answer one part in so many. */
    SKIPPING_RATE = 50000,
    USEFUL_SHARE = 512,
    STRIDE = 7,

    /* A lease that is revoked before this many uses has only delayed a write. */
    WORTHWHILE_USES = 4,
    WASTE_PENALTY = 104,
    HEAT_PER_USE = 4,
    READS_PER_TRY = 8192,

    SECOND = 1000000,
    PERIOD = SECOND / 5,
};

void heat_init(heat_table *table) {
    memset(table, 0, sizeof *table);
    table->threshold = USUAL_THRESHOLD;
    table->stride = 1;
}

static heat_slot *slot_of(heat_table *table, uint64_t hash) {
    table->has_heat = true;
    return &table->slots[(hash >> 32) % HEAT_SLOTS];
}

static heat_slot slot_for(uint64_t hash, int64_t heat) {
    return (heat_slot){hash >> 59, (short)MIN(heat, PROVEN)};
}

bool heat_note_read(heat_table *table, uint64_t hash) {
    heat_slot *slot = slot_of(table, hash);
    table->lately.reads++;
    if (slot->heat != 0 && slot->tag != slot_for(hash, 0).tag) {
        slot->heat += slot->heat < 0 ? 1 : -1;
        return false;
    }
    *slot = slot_for(hash, slot->heat + (slot->heat < HOTTEST));
    if (slot->heat < table->threshold || slot->heat > HOTTEST || !table->is_wasteful)
        return slot->heat >= table->threshold;
    if (table->lately.reads < table->next_try)
        return false;
    table->next_try = table->lately.reads + READS_PER_TRY;
    return true;
}

lease_heat heat_note_leased(heat_table *table, uint64_t hash) {
    heat_slot *slot = slot_of(table, hash);
    lease_heat taken = {.heat = (int16_t)(slot->tag == slot_for(hash, 0).tag ? slot->heat : 0)};
    slot->heat -= taken.heat;
    table->lately.leased++;
    return taken;
}

void heat_note_dropped(heat_table *table, lease_heat lease) {
    table->lately.wasted += lease.uses == 0;
}

/* The heat that good leases have earned pays for one that a write happens to cut short. */
void heat_note_revoked(heat_table *table, uint64_t hash, lease_heat lease) {
    bool is_waste = lease.uses < WORTHWHILE_USES;
    int64_t heat = lease.heat + (is_waste ? -WASTE_PENALTY : HEAT_PER_USE * (int64_t)lease.uses);
    table->lately.wasted += is_waste;
    bool stays_cold = is_waste && table->is_wasteful && heat <= HOTTEST;
    *slot_of(table, hash) = slot_for(hash, stays_cold ? COLDEST : MAX(heat, COLDEST));
}

void heat_note_refused(heat_table *table, uint64_t hash) {
    *slot_of(table, hash) = slot_for(hash, -HOTTEST);
}

static void tune(heat_table *table, int64_t micros) {
    uint64_t reads = table->lately.reads, rate = reads * SECOND / (uint64_t)micros;
    bool is_useful = table->lately.uses * table->stride * USEFUL_SHARE >= reads;
    table->stride = rate < SKIPPING_RATE || is_useful ? 1 : STRIDE;
    int usual = (int)MIN(MAX(rate / TOP_SHARE / table->stride, USUAL_THRESHOLD), HIGHEST_THRESHOLD);
    bool is_skewed = rate >= BUSY_RATE && table->lately.top_reads * SKEWED_SHARE >= reads;
    if (table->lately.leased > 0 || rate < BUSY_RATE)
        table->is_wasteful = rate >= BUSY_RATE && table->lately.wasted * 2 > table->lately.leased;
    table->threshold =
        is_skewed && !table->is_wasteful ? MAX(table->threshold / 4, LOWEST_THRESHOLD) : usual;
    table->next_try = 0;
    table->top_uses = (unsigned)MAX(reads / TOP_SHARE, WORTHWHILE_USES);
    table->period++;
    memset(&table->lately, 0, sizeof table->lately);
}

static void halve(heat_table *table) {
    table->has_heat = false;
    for (heat_slot *slot = table->slots; slot < table->slots + HEAT_SLOTS; slot++) {
        slot->heat /= 2;
        table->has_heat |= slot->heat != 0;
    }
}

void heat_age(heat_table *table, int64_t now_micros) {
    if (now_micros - table->tuned_at >= PERIOD) {
        tune(table, now_micros - table->tuned_at);
        table->tuned_at = now_micros;
    }
    if (now_micros - table->halved_at >= SECOND && table->has_heat) {
        halve(table);
        table->halved_at = now_micros;
    }
}
