/* What a script can see: a list of globals that reach nothing outside the interpreter, and that no
 * script can change for the next.
 *
 * Lua 5.1 has no read-only tables. So scripts are given only empty stand-ins, whose metatables read
 * from the real tables and refuse to write, and the functions that would pass a metatable by are
 * guarded. */
#pragma once

#include "childnode/lua/redis_library.h"

/* What the libraries keep outside Lua. */
typedef struct {
    redis_state redis;
    uint64_t random;
    buffer json;
} library_state;

/* Pushes the real table of globals. The state is borrowed for good. */
void sandbox_open(lua_State *lua, library_state *state);
