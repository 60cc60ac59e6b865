/* Between Lua's values and those of a reply (common/protocol/reply.h), by Redis's rules. They
 * differ with the protocol that the script has chosen. */
#pragma once

#include "common/protocol/reply.h"

#include <lua.h>

static inline void push_slice(lua_State *lua, slice text) {
    lua_pushlstring(lua, text.size ? text.data : "", text.size);
}

/* A string's or a number's; else it has no data. Borrowed from the stack. */
static inline slice slice_at(lua_State *lua, int index) {
    slice text;
    text.data = lua_tolstring(lua, index, &text.size);
    return text;
}

/* Replaces the value on top with a table that has it under this name. */
void wrap_in_table(lua_State *lua, const char *name);

/* Pushes the next value of a command's reply. */
void convert_to_lua(lua_State *lua, decoder *in, bool resp3);

/* Appends the value on top, and pops it. False if it is nested too deeply, as a cycle is. */
bool convert_from_lua(lua_State *lua, buffer *out, bool resp3);
/* Appends a value that is one line, such as an error. */
void convert_line(lua_State *lua, buffer *out, value_type type, slice text);
