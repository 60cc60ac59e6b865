#include "childnode/lua/convert.h"
#include "childnode/lua/json.h"
#include "childnode/lua/watchdog.h"

#include <lauxlib.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>

/* An array may have gaps up to this length; beyond it, at most half. */
#define SHORT_ARRAY 10

typedef struct {
    lua_State *lua;
    buffer *out;
} encoder;

static void put(const encoder *e, slice text) {
    buffer_append_slice(watchdog_reserve(watchdog_of(e->lua), e->out, text.size), text);
}

static int refuse(const encoder *e, int index, const char *reason) {
    return luaL_error(e->lua, "Cannot serialise %s: %s", luaL_typename(e->lua, index), reason);
}

static void put_escaped(const encoder *e, char c) {
    const char *known = "\"\\/\b\f\n\r\t", *found = c ? strchr(known, c) : NULL;
    char text[8];
    int size =
        found ? sprintf(text, "\\%c", "\"\\/bfnrt"[found - known]) : sprintf(text, "\\u%04x", c);
    put(e, (slice){text, (size_t)size});
}

static void put_string(const encoder *e, slice text) {
    put(e, SLICE("\""));
    size_t start = 0;
    for (size_t i = 0; i < text.size; i++) {
        char c = text.data[i];
        if ((uint8_t)c >= ' ' && c != '"' && c != '\\' && c != '/' && c != 0x7f)
            continue;
        put(e, (slice){text.data + start, i - start});
        put_escaped(e, c);
        start = i + 1;
    }
    put(e, (slice){text.data + start, text.size - start});
    put(e, SLICE("\""));
}

static void put_number(const encoder *e, int index) {
    lua_Number number = lua_tonumber(e->lua, index);
    char text[32];
    if (!isfinite(number))
        refuse(e, index, "must not be NaN or Inf");
    put(e, (slice){text, (size_t)sprintf(text, "%.14g", number)});
}

/* Of the table on top. 0 if it is an object. */
static int array_length(const encoder *e) {
    lua_Number last = 0;
    unsigned count = 0;
    for (lua_pushnil(e->lua); lua_next(e->lua, -2); lua_pop(e->lua, 1), count++) {
        lua_Number key = lua_type(e->lua, -2) == LUA_TNUMBER ? lua_tonumber(e->lua, -2) : 0;
        if (key < 1 || key > INT_MAX || key != floor(key)) {
            lua_pop(e->lua, 2);
            return 0;
        }
        last = fmax(last, key);
    }
    if (last > SHORT_ARRAY && last > 2.0 * count)
        refuse(e, -1, "excessively sparse array");
    return (int)last;
}

static void put_value(const encoder *e, unsigned depth);

static void put_array(const encoder *e, int length, unsigned depth) {
    for (int i = 1; i <= length; i++) {
        put(e, i == 1 ? SLICE("[") : SLICE(","));
        lua_rawgeti(e->lua, -1, i);
        put_value(e, depth);
    }
    put(e, SLICE("]"));
}

static void put_key(const encoder *e, int index) {
    if (lua_type(e->lua, index) == LUA_TSTRING) {
        put_string(e, slice_at(e->lua, index));
    } else if (lua_type(e->lua, index) == LUA_TNUMBER) {
        put(e, SLICE("\""));
        put_number(e, index);
        put(e, SLICE("\""));
    } else {
        refuse(e, index, "table key must be a number or string");
    }
}

static void put_object(const encoder *e, unsigned depth) {
    put(e, SLICE("{"));
    lua_pushnil(e->lua);
    for (slice separator = SLICE(""); lua_next(e->lua, -2); separator = SLICE(",")) {
        put(e, separator);
        put_key(e, -2);
        put(e, SLICE(":"));
        put_value(e, depth);
    }
    put(e, SLICE("}"));
}

static void put_table(const encoder *e, unsigned depth) {
    if (depth > JSON_MOST_DEPTH || !lua_checkstack(e->lua, 8))
        luaL_error(e->lua, "Cannot serialise, excessive nesting (%d)", (int)depth);
    int length = array_length(e);
    if (length > 0)
        put_array(e, length, depth);
    else
        put_object(e, depth);
}

/* Pops it. */
static void put_value(const encoder *e, unsigned depth) {
    int type = lua_type(e->lua, -1);
    if (type == LUA_TSTRING)
        put_string(e, slice_at(e->lua, -1));
    else if (type == LUA_TNUMBER)
        put_number(e, -1);
    else if (type == LUA_TBOOLEAN)
        put(e, lua_toboolean(e->lua, -1) ? SLICE("true") : SLICE("false"));
    else if (type == LUA_TNIL || type == LUA_TLIGHTUSERDATA)
        put(e, SLICE("null"));
    else if (type == LUA_TTABLE)
        put_table(e, depth + 1);
    else
        refuse(e, -1, "type not supported");
    lua_pop(e->lua, 1);
}

int json_encode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    encoder e = {lua, lua_touserdata(lua, lua_upvalueindex(1))};
    buffer_clear(e.out);
    put_value(&e, 0);
    push_slice(lua, buffer_slice(e.out));
    return 1;
}
