/* Finding the RINGCACHE_ variables that nothing reads, which are most likely misspelt. */
#pragma once

#include "common/program/options.h"

/* Logs a warning, with the nearest flag, for each variable that means nothing to any of the three
 * programs. `tables` are this program's own. No value is logged, since it may be a password. */
void variables_warn_of_unknown(const option_table *tables, size_t table_count);
