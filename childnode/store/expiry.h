/* The sweep that finds expired items without their being read. Each page knows its earliest
 * deadline, so only pages with something due are opened. */
#pragma once

#include "childnode/store/store.h"

/* Must remove that item from the store, and change nothing else. */
typedef void expiry_remover(void *context, ordered_item expired);

/* One slice of work (work.h). True if more is due in `span`. */
bool expiry_sweep(store *items, arc span, millis wall, uint64_t *random, expiry_remover *remove,
                  void *context);
