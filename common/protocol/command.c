#include "common/protocol/command.h"

#include "common/protocol/request.h"

enum {
    WRITES = COMMAND_WRITES,
    GROWS = COMMAND_GROWS,
    VALUE = COMMAND_RETURNS_VALUE,
    WALKS = COMMAND_WALKS,
    INTERNAL = COMMAND_INTERNAL,
};

_Static_assert((int)WRITES == REQUEST_WRITES && (int)GROWS == REQUEST_GROWS,
               "a request's flags are those of its commands");

typedef struct {
    size_t name_size;
    command command;
} row;

#define ROW(id, name, ...) [COMMAND_##id] = {sizeof(name) - 1, {COMMAND_##id, name, __VA_ARGS__}}
#define ONE_KEY .first_key = 1, .last_key = 1, .key_step = 1
#define KEYS(step, how) .first_key = 1, .last_key = -1, .key_step = (step), .combine = (how)

static const row table[COMMAND_ID_COUNT] = {
    ROW(GET, "get", 2, VALUE, ONE_KEY),
    ROW(SET, "set", -3, WRITES | GROWS | VALUE, ONE_KEY),
    ROW(SETNX, "setnx", 3, WRITES | GROWS, ONE_KEY),
    ROW(SETEX, "setex", 4, WRITES | GROWS, ONE_KEY),
    ROW(PSETEX, "psetex", 4, WRITES | GROWS, ONE_KEY),
    ROW(GETSET, "getset", 3, WRITES | GROWS | VALUE, ONE_KEY),
    ROW(GETDEL, "getdel", 2, WRITES | VALUE, ONE_KEY),
    ROW(GETEX, "getex", -2, WRITES | VALUE, ONE_KEY),
    ROW(MGET, "mget", -2, VALUE, KEYS(1, COMBINE_ARRAY)),
    ROW(MSET, "mset", -3, WRITES | GROWS, KEYS(2, COMBINE_OK)),
    ROW(MSETNX, "msetnx", -3, WRITES | GROWS, KEYS(2, COMBINE_NONE)),
    ROW(APPEND, "append", 3, WRITES | GROWS, ONE_KEY),
    ROW(STRLEN, "strlen", 2, 0, ONE_KEY),
    ROW(GETRANGE, "getrange", 4, VALUE, ONE_KEY),
    ROW(SETRANGE, "setrange", 4, WRITES | GROWS, ONE_KEY),
    ROW(INCR, "incr", 2, WRITES | GROWS, ONE_KEY),
    ROW(DECR, "decr", 2, WRITES | GROWS, ONE_KEY),
    ROW(INCRBY, "incrby", 3, WRITES | GROWS, ONE_KEY),
    ROW(DECRBY, "decrby", 3, WRITES | GROWS, ONE_KEY),
    ROW(INCRBYFLOAT, "incrbyfloat", 3, WRITES | GROWS, ONE_KEY),

    ROW(DEL, "del", -2, WRITES, KEYS(1, COMBINE_SUM)),
    ROW(UNLINK, "unlink", -2, WRITES, KEYS(1, COMBINE_SUM)),
    ROW(EXISTS, "exists", -2, 0, KEYS(1, COMBINE_SUM)),
    ROW(TOUCH, "touch", -2, 0, KEYS(1, COMBINE_SUM)),
    ROW(TYPE, "type", 2, 0, ONE_KEY),
    ROW(EXPIRE, "expire", -3, WRITES, ONE_KEY),
    ROW(PEXPIRE, "pexpire", -3, WRITES, ONE_KEY),
    ROW(EXPIREAT, "expireat", -3, WRITES, ONE_KEY),
    ROW(PEXPIREAT, "pexpireat", -3, WRITES, ONE_KEY),
    ROW(TTL, "ttl", 2, 0, ONE_KEY),
    ROW(PTTL, "pttl", 2, 0, ONE_KEY),
    ROW(EXPIRETIME, "expiretime", 2, 0, ONE_KEY),
    ROW(PEXPIRETIME, "pexpiretime", 2, 0, ONE_KEY),
    ROW(PERSIST, "persist", 2, WRITES, ONE_KEY),
    ROW(SCAN, "scan", -2, WALKS, .walker = COMMAND_WALK_SCAN),
    ROW(KEYS, "keys", 2, WALKS, .walker = COMMAND_WALK_SCAN),
    ROW(DBSIZE, "dbsize", 1, WALKS, .walker = COMMAND_WALK_COUNT),
    ROW(FLUSHDB, "flushdb", -1, WRITES | WALKS, .walker = COMMAND_WALK_FLUSH),
    ROW(FLUSHALL, "flushall", -1, WRITES | WALKS, .walker = COMMAND_WALK_FLUSH),

    ROW(LPUSH, "lpush", -3, WRITES | GROWS, ONE_KEY),
    ROW(RPUSH, "rpush", -3, WRITES | GROWS, ONE_KEY),
    ROW(LPOP, "lpop", -2, WRITES | VALUE, ONE_KEY),
    ROW(RPOP, "rpop", -2, WRITES | VALUE, ONE_KEY),
    ROW(LRANGE, "lrange", 4, VALUE, ONE_KEY),
    ROW(LLEN, "llen", 2, 0, ONE_KEY),
    ROW(LINDEX, "lindex", 3, VALUE, ONE_KEY),
    ROW(LREM, "lrem", 4, WRITES, ONE_KEY),
    ROW(LTRIM, "ltrim", 4, WRITES, ONE_KEY),

    ROW(FETCH, "fetch", 5, VALUE | INTERNAL, ONE_KEY),
    ROW(STORE, "store", 6, WRITES | GROWS | INTERNAL, ONE_KEY),
    ROW(REMOVE, "remove", 4, WRITES | INTERNAL, ONE_KEY),
    ROW(COUNTER, "counter", 5, WRITES | GROWS | INTERNAL, ONE_KEY),
    ROW(WALK_SCAN, "walk_scan", 7, WALKS | INTERNAL, .walker = COMMAND_NONE),
    ROW(WALK_COUNT, "walk_count", 2, WALKS | INTERNAL, .walker = COMMAND_NONE),
    ROW(WALK_FLUSH, "walk_flush", 3, WRITES | WALKS | INTERNAL, .walker = COMMAND_NONE),
};

const command *command_by_id(unsigned id) {
    return id > COMMAND_NONE && id < COMMAND_ID_COUNT ? &table[id].command : NULL;
}

/* Public names are all letters, for which setting one bit is an exact test in either case. */
static bool spells(slice text, const char *name) {
    for (size_t i = 0; i < text.size; i++)
        if ((text.data[i] | 0x20) != name[i])
            return false;
    return true;
}

/* The commonest commands come first, and most rows are passed on their size alone. */
const command *command_find(slice name) {
    for (const row *at = &table[COMMAND_NONE + 1]; at < table + COMMAND_ID_COUNT; at++)
        if (at->name_size == name.size && spells(name, at->command.name))
            return at->command.flags & INTERNAL ? NULL : &at->command;
    return NULL;
}

bool command_accepts(const command *command, size_t count) {
    return command->arity > 0 ? count + 1 == (size_t)command->arity
                              : count + 1 >= (size_t)-command->arity;
}

bool command_keys_complete(const command *command, size_t count) {
    return command->key_step < 2 || count % (size_t)command->key_step == 0;
}

uint32_t cursor_position(uint64_t cursor) {
    return order_position(cursor << CURSOR_SHIFT);
}
