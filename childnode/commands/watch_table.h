/* What WATCH needs to see, and an item's version cannot show: that its deadline was changed, or
 * that a key was set and deleted again. Keys share the slots, which can only cause a needless
 * abort. It is a primary's own, and no copy has it. */
#pragma once

#include "childnode/store/item.h"

typedef enum {
    STAMP_DELETION, /* with the item's version, so that old ones can go without aborting anything */
    STAMP_DEADLINE, /* with a new version */
} stamp_kind;

typedef struct {
    uint64_t identity; /* differs between nodes, and after watch_forget() */
    uint64_t *stamps;  /* NULL until somebody watches */
} watch_table;

/* From now on, changes are to be stamped. */
void watch_begin(watch_table *table);
/* Every watch so far will fail. */
void watch_forget(watch_table *table);

void watch_stamp(watch_table *table, const item_name *name, stamp_kind kind, uint64_t version);
/* The highest version that it may have been stamped with. */
uint64_t watch_last_stamp(const watch_table *table, const item_name *name, stamp_kind kind);
