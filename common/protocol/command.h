/* The command table: everything that a node can be asked to do, whichever door it came through.
 *
 * Connection commands and MULTI never reach a node, so they are the balancer's own. */
#pragma once

#include "common/base/codec.h"

/* These numbers are on the wire: add to the end. */
typedef enum {
    COMMAND_NONE,

    COMMAND_GET,
    COMMAND_SET,
    COMMAND_SETNX,
    COMMAND_SETEX,
    COMMAND_PSETEX,
    COMMAND_GETSET,
    COMMAND_GETDEL,
    COMMAND_GETEX,
    COMMAND_MGET,
    COMMAND_MSET,
    COMMAND_MSETNX,
    COMMAND_APPEND,
    COMMAND_STRLEN,
    COMMAND_GETRANGE,
    COMMAND_SETRANGE,
    COMMAND_INCR,
    COMMAND_DECR,
    COMMAND_INCRBY,
    COMMAND_DECRBY,
    COMMAND_INCRBYFLOAT,

    COMMAND_DEL,
    COMMAND_UNLINK,
    COMMAND_EXISTS,
    COMMAND_TOUCH,
    COMMAND_TYPE,
    COMMAND_EXPIRE,
    COMMAND_PEXPIRE,
    COMMAND_EXPIREAT,
    COMMAND_PEXPIREAT,
    COMMAND_TTL,
    COMMAND_PTTL,
    COMMAND_EXPIRETIME,
    COMMAND_PEXPIRETIME,
    COMMAND_PERSIST,
    COMMAND_SCAN,
    COMMAND_KEYS,
    COMMAND_DBSIZE,
    COMMAND_FLUSHDB,
    COMMAND_FLUSHALL,

    COMMAND_LPUSH,
    COMMAND_RPUSH,
    COMMAND_LPOP,
    COMMAND_RPOP,
    COMMAND_LRANGE,
    COMMAND_LLEN,
    COMMAND_LINDEX,
    COMMAND_LREM,
    COMMAND_LTRIM,

    /* Internal commands. Every argument must be given. A #number is put with
     * command_put_number(); `match` and `none_match` are conditions (see condition_kind). Any of
     * them may get an error for a reply instead. */

    /* key, match, none_match, #with_value -> nil if absent (whatever the conditions), else
     * [result, version, milliseconds left or -1, the bytes if RESULT_DONE and with_value, or else
     * their size]. The result is RESULT_DONE, RESULT_FAILED or RESULT_UNCHANGED. */
    COMMAND_FETCH,
    /* key, value, match, none_match, #ttl (milliseconds; 0 for no deadline) -> [result, version].
     * The result is RESULT_CREATED, RESULT_DONE (replaced) or RESULT_FAILED, which comes with the
     * version that is there, or 0. */
    COMMAND_STORE,
    /* key, match, none_match -> nil if absent (whatever the conditions), else the integer
     * RESULT_DONE or RESULT_FAILED. */
    COMMAND_REMOVE,
    /* key, #by, #at_least (INT64_MIN for none), #ttl (0 keeps the deadline) -> the new value. */
    COMMAND_COUNTER,

    /* The walkers. Each starts at a cursor (key.h), which must lie in the arc of the request's
     * position, and does a bounded amount of work inside that arc. The next cursor is 0 at the
     * ring's end; otherwise send it to the owner of cursor_position(). */

    /* #cursor, #count, pattern, prefix, suffix, #key_types -> [next cursor, [keys]]
     * Looks at about `count` keys of the database, and returns those that pass every filter: none,
     * perhaps. It returns more than `count` only to keep keys of one cursor value together. The
     * pattern is a glob, so "*" passes all, as an empty prefix or suffix does. */
    COMMAND_WALK_SCAN,
    /* #cursor -> [next cursor, the live keys of the database that were passed] */
    COMMAND_WALK_COUNT,
    /* #cursor, #all_databases -> [next cursor, the keys that were deleted] */
    COMMAND_WALK_FLUSH,

    COMMAND_ID_COUNT,
} command_id;

typedef enum {
    RESULT_DONE,
    RESULT_CREATED,
    RESULT_FAILED,    /* a condition does not hold */
    RESULT_UNCHANGED, /* a read's none_match names the current version */
} command_result;

/* A condition is empty if there is none. Otherwise it is a u8 of this kind, and for
 * CONDITION_VERSIONS then any number of u64 versions; with none, it matches nothing. */
typedef enum {
    CONDITION_ANY = 1, /* "*" */
    CONDITION_VERSIONS,
} condition_kind;

/* A set of these filters a scan. */
enum {
    KEY_TYPE_STRING = 1,
    KEY_TYPE_LIST = 2,
    KEY_TYPE_ANY = KEY_TYPE_STRING | KEY_TYPE_LIST,
};

/* The errors that a door may need to tell apart: each is a reply's whole text. */
#define ERROR_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define ERROR_TOO_LARGE "ERR value exceeds maximum allowed size (--max-value, or its node's memory)"
#define ERROR_STRING_TOO_LARGE                                                                     \
    "ERR string exceeds maximum allowed size (--max-value, or its node's memory)"
#define ERROR_KEY_TOO_LONG "ERR key exceeds maximum allowed size (8 KiB)"
#define ERROR_NOT_INTEGER "ERR value is not an integer or out of range"
#define ERROR_OVERFLOW "ERR increment or decrement would overflow"
#define ERROR_SYNTAX "ERR syntax error"

enum {
    COMMAND_WRITES = 1,        /* equal to REQUEST_WRITES */
    COMMAND_GROWS = 2,         /* equal to REQUEST_GROWS */
    COMMAND_RETURNS_VALUE = 4, /* its reply may be as large as a stored value */
    COMMAND_WALKS = 8,         /* it has no key, and goes round the ring */
    COMMAND_INTERNAL = 16,     /* command_find() does not know it */
};

/* A command with several keys is sent as one command per key: the same id, with that key's
 * `key_step` arguments. Each gets one value for a reply, and this says how they make the whole. */
typedef enum {
    COMBINE_NONE,  /* it is sent whole: it has one key, or all must share a position (MSETNX) */
    COMBINE_ARRAY, /* the values (bytes or nil), in order */
    COMBINE_SUM,   /* the sum of the integers */
    COMBINE_OK,    /* the first error, else OK */
} command_combine;

typedef struct {
    command_id id;
    const char *name; /* lower case */
    int arity;        /* as Redis counts: with the name, and -n for "n or more" */
    unsigned flags;
    int first_key, last_key, key_step; /* as Redis counts: the name is 0, the last argument -1 */
    command_combine combine;
    command_id walker; /* for SCAN, KEYS, DBSIZE and FLUSH*: what a node is sent in their place */
} command;

/* NULL if there is none. Ids run from 1 to COMMAND_ID_COUNT - 1. */
const command *command_by_id(unsigned id);

/* By name, in any case. NULL if there is none, or it is internal. */
const command *command_find(slice name);

/* Whether `count` arguments, not counting the name, fit the arity. Redis checks only that much
 * when it queues a command; that MSET's come in pairs is command_keys_complete()'s to say. */
bool command_accepts(const command *command, size_t count);
bool command_keys_complete(const command *command, size_t count);

static inline void command_put_number(buffer *out, uint64_t number) {
    put_u32(out, sizeof number);
    put_u64(out, number);
}

/* The position that a walker's cursor is routed by. */
uint32_t cursor_position(uint64_t cursor);
