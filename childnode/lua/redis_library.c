#include "childnode/lua/redis_library.h"

#include "childnode/lua/convert.h"
#include "childnode/lua/watchdog.h"
#include "common/base/sha1.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/log/log.h"
#include "common/protocol/command.h"

#include <lauxlib.h>
#include <math.h>
#include <stdio.h>

#define LONGEST_LOG_TEXT 1024
#define MOST_LOG_LINES 100

static redis_state *state_of(lua_State *lua) {
    return lua_touserdata(lua, lua_upvalueindex(1));
}

static int push_error(lua_State *lua, const char *text) {
    lua_pushstring(lua, text);
    wrap_in_table(lua, "err");
    return 1;
}

static int raise_error(lua_State *lua, const char *text) {
    push_error(lua, text);
    return lua_error(lua);
}

/* Lua itself would keep 14 digits, which is too few for a time in microseconds. */
static void spell_number(lua_State *lua, int index) {
    lua_Number number = lua_tonumber(lua, index);
    char text[32];
    if (number > 0 && number < 1e17 && number == floor(number)) {
        digits room;
        slice spelt = spell_integer((int64_t)number, &room);
        lua_pushlstring(lua, spelt.data, spelt.size);
    } else {
        lua_pushlstring(lua, text, (size_t)snprintf(text, sizeof text, "%.17g", number));
    }
    lua_replace(lua, index);
}

/* Pushes its reply. False if that is an error. */
static bool run_command(lua_State *lua) {
    int count = lua_gettop(lua);
    if (count == 0)
        return !push_error(lua, "ERR Please specify at least one argument for this redis lib call");
    for (int i = 1; i <= count; i++) {
        if (lua_type(lua, i) == LUA_TNUMBER)
            spell_number(lua, i);
        else if (lua_type(lua, i) != LUA_TSTRING)
            return !push_error(lua,
                               "ERR Lua redis lib command arguments must be strings or integers");
    }
    redis_state *state = state_of(lua);
    watchdog *dog = watchdog_of(lua);
    watchdog_hold(dog);
    slice *words = (slice *)(void *)buffer_reserve(&state->words, (size_t)count * sizeof *words);
    size_t size = 0;
    for (int i = 0; i < count; i++) {
        words[i] = slice_at(lua, i + 1);
        size += words[i].size;
    }
    watchdog_require(dog, size); /* one string may be named any number of times */
    decoder reply = {.rest = dog->passed ? SLICE("")
                                         : state->host(state->context, words, (size_t)count)};
    watchdog_release(dog);
    bool is_error = reply.rest.data[0] == VALUE_ERROR;
    convert_to_lua(lua, &reply, state->resp3);
    return !is_error;
}

static int call(lua_State *lua) {
    return run_command(lua) ? 1 : lua_error(lua);
}

static int protected_call(lua_State *lua) {
    run_command(lua);
    return 1;
}

static bool has_one_string(lua_State *lua) {
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

/* Its first word is the error's code. If that is all there is, it gets the usual one. */
static int error_reply(lua_State *lua) {
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    const char *text = lua_tostring(lua, 1);
    text += text[0] == '-';
    return push_error(lua, strchr(text, ' ') ? text : lua_pushfstring(lua, "ERR %s", text));
}

static int status_reply(lua_State *lua) {
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    wrap_in_table(lua, "ok");
    return 1;
}

static int sha1hex(lua_State *lua) {
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR wrong number of arguments");
    slice text = slice_at(lua, 1);
    watchdog_hold(watchdog_of(lua));
    sha1_text digest = sha1_of(text);
    watchdog_release(watchdog_of(lua));
    lua_pushstring(lua, digest.text);
    return 1;
}

static const struct {
    const char *name;
    log_level level;
} log_levels[] = {
    {"LOG_DEBUG", LOG_LEVEL_DEBUG},
    {"LOG_VERBOSE", LOG_LEVEL_DEBUG},
    {"LOG_NOTICE", LOG_LEVEL_INFO},
    {"LOG_WARNING", LOG_LEVEL_WARN},
};

static int write_log(lua_State *lua) {
    if (lua_gettop(lua) < 2)
        return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1))
        return raise_error(lua, "ERR First argument must be a number (log level).");
    lua_Integer level = lua_tointeger(lua, 1);
    if (level < 0 || (size_t)level >= COUNT_OF(log_levels))
        return raise_error(lua, "ERR Invalid debug level.");
    if (state_of(lua)->log_lines == MOST_LOG_LINES)
        return 0;
    state_of(lua)->log_lines++;
    char line[LONGEST_LOG_TEXT] = "";
    for (int i = 2; i <= lua_gettop(lua); i++)
        if (lua_isstring(lua, i))
            snprintf(strchr(line, 0), sizeof line - strlen(line), " %s", lua_tostring(lua, i));
    watchdog_hold(watchdog_of(lua));
    log_write(log_levels[level].level, "a script says:%s", line);
    watchdog_release(watchdog_of(lua));
    return 0;
}

static int set_protocol(lua_State *lua) {
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR redis.setresp() requires one argument.");
    lua_Number version = floor(lua_tonumber(lua, 1));
    if (version != 2 && version != 3)
        return raise_error(lua, "ERR RESP version must be 2 or 3.");
    state_of(lua)->resp3 = version == 3;
    return 0;
}

/* Copies only ever get effects. */
static int replicate_commands(lua_State *lua) {
    lua_pushboolean(lua, true);
    return 1;
}

void redis_library_open(lua_State *lua, redis_state *state) {
    static const luaL_Reg functions[] = {
        {"call", call},
        {"pcall", protected_call},
        {"error_reply", error_reply},
        {"status_reply", status_reply},
        {"sha1hex", sha1hex},
        {"log", write_log},
        {"setresp", set_protocol},
        {"replicate_commands", replicate_commands},
    };
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        lua_pushlightuserdata(lua, state);
        lua_pushcclosure(lua, functions[i].func, 1);
        lua_setfield(lua, -2, functions[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(log_levels); i++) {
        lua_pushinteger(lua, (lua_Integer)i);
        lua_setfield(lua, -2, log_levels[i].name);
    }
    lua_pushliteral(lua, REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
    lua_pushinteger(lua, REDIS_VERSION_NUMBER);
    lua_setfield(lua, -2, "REDIS_VERSION_NUM");
}
