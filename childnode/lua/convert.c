#include "childnode/lua/convert.h"

#include "childnode/lua/watchdog.h"
#include "common/base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MOST_DEPTH 1000

void wrap_in_table(lua_State *lua, const char *name) {
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, name);
}

/* To Lua */

static void push_array(lua_State *lua, decoder *in, int64_t count, bool resp3) {
    lua_createtable(lua, (int)count, 0);
    for (int i = 1; i <= count; i++) {
        convert_to_lua(lua, in, resp3);
        lua_rawseti(lua, -2, i);
    }
}

static void push_container(lua_State *lua, decoder *in, value head) {
    lua_newtable(lua);
    for (int i = 1; i <= (head.type == VALUE_SET ? head.integer : head.integer / 2); i++) {
        if (head.type == VALUE_PAIRS)
            lua_pushinteger(lua, i);
        else
            convert_to_lua(lua, in, true);
        if (head.type == VALUE_PAIRS)
            push_array(lua, in, 2, true);
        else if (head.type == VALUE_MAP)
            convert_to_lua(lua, in, true);
        else
            lua_pushboolean(lua, true);
        lua_rawset(lua, -3);
    }
    if (head.type != VALUE_PAIRS)
        wrap_in_table(lua, head.type == VALUE_MAP ? "map" : "set");
}

static void make_double(lua_State *lua) {
    lua_pushnumber(lua, strtod(lua_tostring(lua, -1), NULL));
    lua_replace(lua, -2);
    wrap_in_table(lua, "double");
}

/* No command's reply is more than a few levels deep. */
void convert_to_lua(lua_State *lua, decoder *in, bool resp3) {
    value next = value_take(in);
    char digits[24];
    if (next.type == VALUE_INTEGER)
        lua_pushnumber(lua, (lua_Number)next.integer);
    else if (next.type == VALUE_CURSOR)
        lua_pushlstring(lua, digits, (size_t)sprintf(digits, "%" PRIu64, (uint64_t)next.integer));
    else if (next.type <= VALUE_NIL_ARRAY && resp3)
        lua_pushnil(lua);
    else if (next.type <= VALUE_NIL_ARRAY)
        lua_pushboolean(lua, false);
    else if (next.type == VALUE_ARRAY || (next.type >= VALUE_SET && !resp3))
        push_array(lua, in, next.integer, resp3);
    else if (next.type >= VALUE_SET)
        push_container(lua, in, next);
    else
        push_slice(lua, next.bytes);

    if (next.type == VALUE_STATUS || next.type == VALUE_ERROR)
        wrap_in_table(lua, next.type == VALUE_STATUS ? "ok" : "err");
    else if (next.type == VALUE_DOUBLE && resp3)
        make_double(lua);
}

/* From Lua */

typedef struct {
    lua_State *lua;
    buffer *out;
    bool resp3;
} conversion;

/* For one value with this many bytes. */
static buffer *with_room(const conversion *c, size_t size) {
    return watchdog_reserve(watchdog_of(c->lua), c->out, size + 16);
}

static void put_text(const conversion *c, value_type type, slice text) {
    value_put_head(with_room(c, text.size), type, text.size);
    buffer_append_slice(c->out, text);
}

static bool is_line_break(char c) {
    return c == '\r' || c == '\n';
}

void convert_line(lua_State *lua, buffer *out, value_type type, slice text) {
    text.size = strnlen(text.data, text.size);
    while (type == VALUE_ERROR && text.size > 0 && is_line_break(text.data[text.size - 1]))
        text.size--;
    put_text(&(conversion){lua, out, false}, type, text);
    char *end = buffer_data(out) + buffer_size(out);
    for (char *at = end - text.size; at < end; at++)
        *at = is_line_break(*at) ? ' ' : *at;
}

/* Of the table on top. It is pushed only if it has that type. */
static bool push_field(lua_State *lua, const char *name, int type) {
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    if (lua_type(lua, -1) == type)
        return true;
    lua_pop(lua, 1);
    return false;
}

static bool put_verbatim(const conversion *c) {
    lua_State *lua = c->lua;
    if (!push_field(lua, "verbatim_string", LUA_TTABLE) || !push_field(lua, "format", LUA_TSTRING))
        return false;
    char format[sizeof "txt:"];
    snprintf(format, sizeof format, "%-3.3s:", lua_tostring(lua, -1));
    lua_pop(lua, 1);
    if (!push_field(lua, "string", LUA_TSTRING))
        return false;
    slice text = slice_at(lua, -1);
    value_put_head(with_room(c, text.size), VALUE_VERBATIM, strlen(format) + text.size);
    buffer_append_slice(c->out, slice_of(format));
    buffer_append_slice(c->out, text);
    return true;
}

/* False if the table on top stands for none. */
static bool put_scalar_table(const conversion *c) {
    lua_State *lua = c->lua;
    char text[32];
    if (push_field(lua, "err", LUA_TSTRING))
        convert_line(lua, c->out, VALUE_ERROR, slice_at(lua, -1));
    else if (push_field(lua, "ok", LUA_TSTRING))
        convert_line(lua, c->out, VALUE_STATUS, slice_at(lua, -1));
    else if (push_field(lua, "double", LUA_TNUMBER))
        put_text(c, VALUE_DOUBLE,
                 (slice){text, (size_t)sprintf(text, "%.17g", lua_tonumber(lua, -1))});
    else if (push_field(lua, "big_number", LUA_TSTRING))
        convert_line(lua, c->out, VALUE_BIG_NUMBER, slice_at(lua, -1));
    else
        return put_verbatim(c);
    return true;
}

static bool put_value(const conversion *c, unsigned depth);

static bool put_entries(const conversion *c, value_type type, unsigned depth, uint32_t *count) {
    for (lua_pushnil(c->lua); lua_next(c->lua, -2); *count += type == VALUE_MAP ? 2 : 1) {
        lua_pushvalue(c->lua, -2);
        if (!put_value(c, depth))
            return false;
        if (type == VALUE_SET)
            lua_pop(c->lua, 1);
        else if (!put_value(c, depth))
            return false;
    }
    return true;
}

static bool put_elements(const conversion *c, unsigned depth, uint32_t *count) {
    for (;; ++*count) {
        lua_rawgeti(c->lua, -1, (int)*count + 1);
        if (lua_isnil(c->lua, -1))
            return true;
        if (!put_value(c, depth))
            return false;
    }
}

static bool put_container(const conversion *c, unsigned depth) {
    value_type type = push_field(c->lua, "map", LUA_TTABLE)   ? VALUE_MAP
                      : push_field(c->lua, "set", LUA_TTABLE) ? VALUE_SET
                                                              : VALUE_ARRAY;
    value_put_head(with_room(c, 0), type, 0);
    uint32_t count = 0;
    size_t count_at = buffer_size(c->out) - sizeof count;
    bool is_whole =
        type == VALUE_ARRAY ? put_elements(c, depth, &count) : put_entries(c, type, depth, &count);
    patch_u32(c->out, count_at, count);
    return is_whole;
}

/* What does not fit becomes what it does in Redis on x86. */
static int64_t truncated(lua_Number number) {
    return number >= -0x1p63 && number < 0x1p63 ? (int64_t)number : INT64_MIN;
}

static bool put_value(const conversion *c, unsigned depth) {
    lua_State *lua = c->lua;
    int index = lua_gettop(lua), type = lua_type(lua, index);
    bool is_whole = true;
    if (type == LUA_TSTRING) {
        put_text(c, VALUE_BYTES, slice_at(lua, index));
    } else if (type == LUA_TNUMBER) {
        value_put_integer(with_room(c, 0), truncated(lua_tonumber(lua, index)));
    } else if (type == LUA_TBOOLEAN && c->resp3) {
        put_u8(with_room(c, 0), lua_toboolean(lua, index) ? VALUE_TRUE : VALUE_FALSE);
    } else if (type == LUA_TBOOLEAN && lua_toboolean(lua, index)) {
        value_put_integer(with_room(c, 0), 1);
    } else if (type != LUA_TTABLE) {
        value_put_nil(with_room(c, 0));
    } else if (depth == MOST_DEPTH || !lua_checkstack(lua, 8)) {
        is_whole = false;
    } else if (!put_scalar_table(c)) {
        lua_settop(lua, index);
        is_whole = put_container(c, depth + 1);
    }
    lua_settop(lua, index - 1);
    return is_whole;
}

bool convert_from_lua(lua_State *lua, buffer *out, bool resp3) {
    return put_value(&(conversion){lua, out, resp3}, 0);
}
