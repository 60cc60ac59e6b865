/* `redis`: how a script runs commands. */
#pragma once

#include "childnode/lua/script.h"
#include "common/base/buffer.h"

#include <lua.h>

/* What a running script has, outside Lua. */
typedef struct {
    script_host *host;
    void *context;
    bool resp3;
    unsigned log_lines;
    buffer words;
} redis_state;

/* Pushes its table. The state is borrowed for good. */
void redis_library_open(lua_State *lua, redis_state *state);
