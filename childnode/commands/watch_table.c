#include "childnode/commands/watch_table.h"

#include "common/base/alloc.h"
#include "common/base/random.h"

#define STAMP_SLOTS 32768

void watch_begin(watch_table *table) {
    if (!table->stamps)
        table->stamps = xcalloc(STAMP_SLOTS, sizeof *table->stamps);
}

void watch_forget(watch_table *table) {
    free(table->stamps);
    *table = (watch_table){.identity = table->identity + 1};
}

static uint64_t *slot_of(const watch_table *table, const item_name *name, stamp_kind kind) {
    uint64_t mixed = random_next(&(uint64_t){name->order + name->database});
    return &table->stamps[(2 * mixed + kind) % STAMP_SLOTS];
}

void watch_stamp(watch_table *table, const item_name *name, stamp_kind kind, uint64_t version) {
    uint64_t *slot = slot_of(table, name, kind);
    *slot = MAX(*slot, version);
}

uint64_t watch_last_stamp(const watch_table *table, const item_name *name, stamp_kind kind) {
    return *slot_of(table, name, kind);
}
