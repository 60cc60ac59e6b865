/* KEYS, SCAN, DBSIZE, RANDOMKEY and FLUSHDB in a script. They need a whole database, and then take
 * all their steps at once. */
#pragma once

#include "childnode/commands/call.h"

/* `blank` is as for execute_nested(). Returns an error, or NULL once it has put a value. */
const char *script_scan(const call *blank, const command *what, uint8_t database,
                        const slice *arguments, size_t count);
