/* The commands that a script runs. Each is forecast as it comes, since nothing could tell before.
 */
#pragma once

#include "childnode/commands/call.h"

typedef struct {
    call *script;
    uint32_t position; /* the only one that it may touch */
    uint8_t database;
    bool only_reads;
    bool may_grow; /* false on a full node, until it has written something and so must go on */
} script_scope;

/* A script_host (childnode/lua/script.h), whose context is a script_scope. */
slice script_call(void *context, const slice *words, size_t count);
