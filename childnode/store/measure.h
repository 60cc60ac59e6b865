/* How much lies in an arc, and where to cut it. Pages that lie wholly inside are taken by their
 * counts, so only the few at the ends and at a cut are opened. */
#pragma once

#include "childnode/store/directory.h"

arc_load measure_arc(const directory *index, arc span, bool with_cuts);

/* Adds the keys of `span` to each database's counts. */
void count_keys(const directory *index, arc span, key_counts counts[DATABASE_COUNT]);

bool arc_has_expiring(const directory *index, arc span);
