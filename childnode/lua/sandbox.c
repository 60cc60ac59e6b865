#include "childnode/lua/sandbox.h"

#include "childnode/lua/convert.h"
#include "childnode/lua/json.h"
#include "common/base/random.h"

#include <lauxlib.h>
#include <limits.h>
#include <lualib.h>
#include <math.h>

/* The matcher recurses for each item of a pattern, on the C stack. */
#define LONGEST_PATTERN (8 * KIB)

#define ERROR_READ_ONLY "Attempt to modify a readonly table"

int luaopen_bit(lua_State *lua);

/* Stand-ins */

static int refuse_write(lua_State *lua) {
    return luaL_error(lua, ERROR_READ_ONLY);
}

static int refuse_missing_global(lua_State *lua) {
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      lua_isstring(lua, 2) ? lua_tostring(lua, 2) : luaL_typename(lua, 2));
}

/* For the metatable on top. */
static void hide(lua_State *lua) {
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
}

/* Replaces the table on top. */
static void make_stand_in(lua_State *lua) {
    lua_newtable(lua);
    lua_newtable(lua);
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_write);
    lua_setfield(lua, -2, "__newindex");
    hide(lua);
    lua_setmetatable(lua, -2);
    lua_replace(lua, -2);
}

/* Guards. Each checks its arguments, and goes on as the function that it stands for. */

static int go_on(lua_State *lua) {
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

static int guard_raw_write(lua_State *lua) {
    int count = lua_gettop(lua);
    if (count > 0 && luaL_getmetafield(lua, 1, "__newindex") &&
        lua_tocfunction(lua, -1) == refuse_write) {
        lua_pushliteral(lua, ERROR_READ_ONLY);
        return lua_error(lua);
    }
    lua_settop(lua, count);
    return go_on(lua);
}

static int guard_pattern(lua_State *lua) {
    luaL_argcheck(lua, !lua_isstring(lua, 2) || lua_objlen(lua, 2) <= LONGEST_PATTERN, 2,
                  "pattern too long");
    return go_on(lua);
}

static int guard_find(lua_State *lua) {
    bool is_plain = lua_toboolean(lua, 4) || !strpbrk(luaL_checkstring(lua, 2), "^$*+?.([%-");
    return is_plain ? go_on(lua) : guard_pattern(lua);
}

/* Its count of results can overflow. */
static int guard_unpack(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1), last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (last - first >= LUAI_MAXCSTACK || last == INT_MAX)
        return luaL_error(lua, "too many results to unpack");
    return go_on(lua);
}

/* It overruns its buffer for the one count of digits that cannot be negated. */
static int guard_tohex(lua_State *lua) {
    if (!lua_isnone(lua, 2)) {
        lua_pushnumber(lua, fmax(-8, fmin(luaL_checknumber(lua, 2), 8)));
        lua_replace(lua, 2);
    }
    return go_on(lua);
}

/* The other options would last. */
static int guard_collector(lua_State *lua) {
    luaL_checkoption(lua, 1, "collect", (const char *const[]){"collect", "count", "step", NULL});
    return go_on(lua);
}

/* As in Redis, it gives a command's error as text. */
static int guard_pcall(lua_State *lua) {
    int count = go_on(lua);
    if (!lua_toboolean(lua, 1) && lua_istable(lua, 2)) {
        lua_getfield(lua, 2, "err");
        if (lua_isstring(lua, -1))
            lua_replace(lua, 2);
        lua_settop(lua, count);
    }
    return count;
}

/* The C library's generator has one state for the whole process. */

static int draw_random(lua_State *lua) {
    uint64_t *state = lua_touserdata(lua, lua_upvalueindex(1));
    lua_Number fraction = (lua_Number)(random_next(state) >> 11) * 0x1p-53;
    int count = lua_gettop(lua);
    if (count > 2)
        return luaL_error(lua, "wrong number of arguments");
    if (count > 0) {
        lua_Number least = count == 2 ? trunc(luaL_checknumber(lua, 1)) : 1;
        lua_Number most = trunc(luaL_checknumber(lua, count));
        luaL_argcheck(lua, least <= most, count, "interval is empty");
        fraction = least + floor(fraction * (most - least + 1));
    }
    lua_pushnumber(lua, fraction);
    return 1;
}

static int seed_random(lua_State *lua) {
    lua_Number seed = luaL_checknumber(lua, 1);
    memcpy(lua_touserdata(lua, lua_upvalueindex(1)), &seed, sizeof(uint64_t));
    return 0;
}

/* Building */

static const struct {
    const char *library, *name;
    lua_CFunction guard;
} guards[] = {
    {"_G", "rawset", guard_raw_write},    {"_G", "unpack", guard_unpack},
    {"_G", "pcall", guard_pcall},         {"_G", "collectgarbage", guard_collector},
    {"table", "insert", guard_raw_write}, {"string", "find", guard_find},
    {"string", "match", guard_pattern},   {"string", "gmatch", guard_pattern},
    {"string", "gfind", guard_pattern},   {"string", "gsub", guard_pattern},
    {"bit", "tohex", guard_tohex},
};

static const char *const offered[] = {
    "_VERSION", "assert",       "collectgarbage", "error",    "getmetatable", "ipairs",
    "next",     "pairs",        "pcall",          "rawequal", "rawget",       "rawset",
    "select",   "setmetatable", "tonumber",       "tostring", "type",         "unpack",
    "xpcall",   "coroutine",    "string",         "table",    "math",         "bit",
    "cjson",    "redis",
};

static void set_function(lua_State *lua, const char *library, const char *name,
                         lua_CFunction function, void *state) {
    lua_getglobal(lua, library);
    if (state)
        lua_pushlightuserdata(lua, state);
    else
        lua_getfield(lua, -1, name);
    lua_pushcclosure(lua, function, 1);
    lua_setfield(lua, -2, name);
    lua_pop(lua, 1);
}

static void open_libraries(lua_State *lua, library_state *state) {
    static const lua_CFunction openers[] = {luaopen_base, luaopen_string, luaopen_table,
                                            luaopen_math, luaopen_bit};
    for (size_t i = 0; i < COUNT_OF(openers); i++) {
        lua_pushcfunction(lua, openers[i]);
        lua_call(lua, 0, 0);
    }
    lua_pushlightuserdata(lua, NULL);
    wrap_in_table(lua, "null");
    lua_setglobal(lua, "cjson");
    set_function(lua, "cjson", "encode", json_encode, &state->json);
    set_function(lua, "cjson", "decode", json_decode, &state->json);
    redis_library_open(lua, &state->redis);
    lua_setglobal(lua, "redis");
    for (size_t i = 0; i < COUNT_OF(guards); i++)
        set_function(lua, guards[i].library, guards[i].name, guards[i].guard, NULL);
    set_function(lua, "math", "random", draw_random, &state->random);
    set_function(lua, "math", "randomseed", seed_random, &state->random);

    lua_getglobal(lua, "string");
    lua_pushnil(lua);
    lua_setfield(lua, -2, "dump");
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    hide(lua);
    lua_pop(lua, 3);
}

void sandbox_open(lua_State *lua, library_state *state) {
    open_libraries(lua, state);
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(offered); i++) {
        lua_getglobal(lua, offered[i]);
        if (lua_istable(lua, -1))
            make_stand_in(lua);
        lua_setfield(lua, -2, offered[i]);
    }
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_missing_global);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);

    lua_pushvalue(lua, -1);
    make_stand_in(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, -3, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}
