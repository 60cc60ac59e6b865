/* The commands' handlers, by file. When one is called, its first key has been taken and selected.
 * One handler may serve several commands that differ only in a unit or a direction. */
#pragma once

#include "childnode/commands/call.h"

typedef void command_handler(call *c);

/* strings.c */
command_handler run_get, run_mget, run_getdel, run_getex, run_strlen, run_getrange;
command_handler run_set, run_setnx, run_setex, run_getset, run_msetnx, run_append, run_setrange;

/* counters.c */
command_handler run_incr, run_incrby, run_incrbyfloat, run_counter;

/* keys.c */
command_handler run_del, run_exists, run_type, run_expire, run_ttl, run_persist;

/* lists.c */
command_handler run_push, run_pop, run_lrange, run_llen, run_lindex, run_lrem, run_ltrim;

/* conditional.c */
command_handler run_fetch, run_store, run_remove;

/* walkers.c */
command_handler run_walk_scan, run_walk_count, run_walk_flush;
