/* What a scan is to do, and the steps that a node is asked to take for it. */
#pragma once

#include "common/protocol/command.h"

typedef struct {
    command_id kind; /* one of the steps in commands.def */
    uint8_t database;
    uint64_t cursor;
    bool all_databases; /* for a flush */

    /* For a scan: */
    uint64_t limit; /* how many keys make a page; 0 goes all the way round */
    unsigned key_types;
    slice pattern, prefix, suffix;
} scan_plan;

/* From a command such as SCAN or FLUSHDB, whose arguments it borrows. Returns the error, or NULL.
 */
const char *scan_plan_read(scan_plan *plan, const command *what, uint8_t database,
                           const slice *arguments, size_t count);

/* Appends the command for its next step. A scan's looks at about `length` keys. The steps so far
 * have found so many. */
void scan_plan_put_step(const scan_plan *plan, buffer *out, uint64_t length, uint64_t found);
