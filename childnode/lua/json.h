/* `cjson`, with the results and error texts of lua-cjson's defaults. That library owns memory while
 * it calls Lua, so it could not be interrupted; and a few megabytes of similar strings, which
 * collide in Lua's table of strings, take it many seconds. */
#pragma once

#include <lua.h>

#define JSON_MOST_DEPTH 1000

/* The first upvalue of each is a `buffer *` to work in. */
int json_encode(lua_State *lua);
int json_decode(lua_State *lua);
