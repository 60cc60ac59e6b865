#include "childnode/lua/interpreter.h"

#include "childnode/heap/work.h"
#include "childnode/lua/convert.h"
#include "childnode/lua/sandbox.h"
#include "childnode/lua/watchdog.h"
#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/base/sha1.h"
#include "common/base/units.h"

#include <lauxlib.h>
#include <stdio.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define CHUNK_NAME "@user_script"
/* An interpreter that has more than this between scripts, compiled ones included, starts afresh. */
#define MOST_RESTING_MEMORY (16 * MIB)
#define SPARE_BUFFER (64 * KIB)
#define WORK_TO_START 4

/* What stays at the bottom of the stack. */
enum {
    GLOBALS = 1,
    COMPILED, /* functions, by the hashes of their bodies */
    ERROR_HANDLER,
    KEPT_NAME, /* the compiler can collect its chunk's name while it still needs it */
    KEYS_NAME,
    ARGV_NAME,
    STACK_BASE = ARGV_NAME,
};

struct interpreter {
    watchdog dog;
    library_state libraries;
    uint64_t hash_seed, seeds;
    const script_run *run;
    lua_Debug blamed; /* for the last error */
    buffer reply;
};

/* Notes where an error comes from: in a C function, that is its caller. */
static int note_error(lua_State *lua) {
    lua_Debug *blamed = lua_touserdata(lua, lua_upvalueindex(1));
    for (int level = 1; level <= 2 && lua_getstack(lua, level, blamed); level++)
        if (lua_getinfo(lua, "Sl", blamed) && strcmp(blamed->what, "C") != 0)
            break;
    return 1;
}

static void open_lua(interpreter *self) {
    watchdog_open(&self->dog);
    lua_State *lua = self->dog.lua;
    sandbox_open(lua, &self->libraries);
    lua_newtable(lua);
    lua_pushlightuserdata(lua, &self->blamed);
    lua_pushcclosure(lua, note_error, 1);
    lua_pushliteral(lua, CHUNK_NAME);
    lua_pushliteral(lua, "KEYS");
    lua_pushliteral(lua, "ARGV");
}

interpreter *interpreter_new(uint64_t random_seed) {
    interpreter *self = xcalloc(1, sizeof *self);
    self->seeds = random_seed;
    self->hash_seed = random_next(&self->seeds);
    return self;
}

void interpreter_free(interpreter *self) {
    if (!self)
        return;
    watchdog_close(&self->dog);
    buffer_free(&self->libraries.redis.words);
    buffer_free(&self->libraries.json);
    buffer_free(&self->reply);
    free(self);
}

typedef struct {
    slice parts[2];
    size_t given;
} source_reader;

static const char *read_source(lua_State *lua, void *context, size_t *size) {
    (void)lua;
    source_reader *reader = context;
    slice next =
        reader->given < COUNT_OF(reader->parts) ? reader->parts[reader->given++] : SLICE("");
    *size = next.size;
    return next.data;
}

/* Pushes its function, or else an error. */
static bool compile(const interpreter *self) {
    lua_State *lua = self->dog.lua;
    slice source = self->run->shebang.source;
    XXH128_hash_t hash = XXH3_128bits_withSeed(source.data, source.size, self->hash_seed);
    lua_pushlstring(lua, (const char *)&hash, sizeof hash);
    lua_rawget(lua, COMPILED);
    if (!lua_isnil(lua, -1))
        return true;
    /* After a space, nothing is taken for bytecode. */
    if (lua_load(lua, read_source, &(source_reader){.parts = {SLICE(" "), source}}, CHUNK_NAME)) {
        lua_pushfstring(lua, "ERR Error compiling script (new function): %s",
                        lua_tostring(lua, -1));
        return false;
    }
    lua_pushlstring(lua, (const char *)&hash, sizeof hash);
    lua_pushvalue(lua, -2);
    lua_rawset(lua, COMPILED);
    return true;
}

static void set_array(lua_State *lua, int name, decoder *texts, uint32_t count) {
    lua_pushvalue(lua, name);
    lua_createtable(lua, (int)count, 0);
    for (uint32_t i = 1; i <= count; i++) {
        push_slice(lua, take_bytes(texts));
        lua_rawseti(lua, -2, (int)i);
    }
    lua_rawset(lua, GLOBALS);
}

/* Of the error on top. It runs none of the script's metamethods. */
static const char *describe_error(lua_State *lua) {
    if (lua_istable(lua, -1)) {
        lua_pushliteral(lua, "err");
        lua_rawget(lua, -2);
        return lua_isstring(lua, -1) ? lua_tostring(lua, -1) : "ERR unknown error";
    }
    const char *text = lua_isstring(lua, -1)     ? lua_tostring(lua, -1)
                       : !lua_isboolean(lua, -1) ? luaL_typename(lua, -1)
                       : lua_toboolean(lua, -1)  ? "true"
                                                 : "false";
    return lua_pushfstring(lua, "ERR %s", text);
}

static void push_failure(interpreter *self) {
    lua_State *lua = self->dog.lua;
    const char *text = describe_error(lua);
    watchdog_hold(&self->dog);
    sha1_text name = sha1_of(self->run->body);
    watchdog_release(&self->dog);
    lua_pushfstring(lua, "%s script: %s, on %s:%d.", text, name.text, self->blamed.source,
                    self->blamed.currentline);
}

/* False, having pushed an error, if it has put no reply. */
static bool call_function(interpreter *self) {
    lua_State *lua = self->dog.lua;
    decoder texts = self->run->arguments;
    set_array(lua, KEYS_NAME, &texts, self->run->key_count);
    set_array(lua, ARGV_NAME, &texts, self->run->argument_count);
    self->blamed.source = CHUNK_NAME;
    self->blamed.currentline = -1;
    if (lua_pcall(lua, 0, 1, ERROR_HANDLER) != 0) {
        push_failure(self);
        return false;
    }
    if (convert_from_lua(lua, &self->reply, self->libraries.redis.resp3))
        return true;
    lua_pushliteral(lua, "ERR the script's reply is nested too deeply, or contains itself");
    return false;
}

static void run_watched(void *context) {
    interpreter *self = context;
    lua_State *lua = self->dog.lua;
    if (!compile(self) || (self->run->host && !call_function(self))) {
        buffer_clear(&self->reply);
        convert_line(lua, &self->reply, VALUE_ERROR, slice_at(lua, -1));
    }
    lua_settop(lua, STACK_BASE);
}

static void put_limit(buffer *reply, script_limit passed, script_limits limits) {
    char text[160];
    snprintf(
        text, sizeof text, "ERR the script was ended at --script-%s (%s); its writes so far stay",
        passed == LIMIT_TIME ? "timeout" : "memory",
        (passed == LIMIT_TIME ? format_duration(limits.time) : format_size(limits.memory)).text);
    buffer_clear(reply);
    value_put_error(reply, text);
}

/* One step of the clock may fall into the shortest script, and be mostly others' time. */
static size_t work_for_time(unsigned elapsed) {
    return elapsed > WATCHDOG_LONGEST_STEP ? (size_t)elapsed * WORK_SLICE
           : elapsed > 0                   ? WORK_SLICE / 3
                                           : WORK_TO_START;
}

script_result interpreter_run(interpreter *self, const script_run *run) {
    if (!self->dog.lua)
        open_lua(self);
    unsigned started = watchdog_clock();
    if (!run->timer->has_begun)
        *run->timer = (script_timer){true, started + run->limits.time + WATCHDOG_LONGEST_STEP + 1};
    self->run = run;
    redis_state *redis = &self->libraries.redis;
    *redis = (redis_state){run->host, run->context, .words = redis->words};
    self->libraries.random = random_next(&self->seeds);
    script_limit passed = LIMIT_TIME;
    if ((int)(run->timer->deadline - started) > 0) {
        passed =
            watchdog_run(&self->dog, run->timer->deadline, run->limits.memory, run_watched, self);
        if (passed)
            watchdog_close(&self->dog);
    }
    if (passed)
        put_limit(&self->reply, passed, run->limits);
    return (script_result){buffer_slice(&self->reply), work_for_time(watchdog_clock() - started)};
}

void interpreter_rest(interpreter *self) {
    buffer_clear(&self->reply);
    buffer_trim(&self->reply, SPARE_BUFFER);
    buffer_clear(&self->libraries.json);
    buffer_trim(&self->libraries.json, SPARE_BUFFER);
    if (self->dog.used > MOST_RESTING_MEMORY)
        watchdog_close(&self->dog);
}
