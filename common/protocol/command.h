/* What follows from commands.def: everything that a node can be asked to do, over HTTP or RESP.
 *
 * Connection commands and MULTI never reach a node, so they are the balancer's own. */
#pragma once

#include "common/base/codec.h"
#include "common/cluster/key.h"

typedef enum {
    COMMAND_NONE,
#define X(id, constant, ...) COMMAND_##constant = id,
#include "common/protocol/commands.def"
#undef X
} command_id;

/* Ids have no gaps, so this is one more than the highest. */
enum {
#define X(...) +1
    COMMAND_ID_COUNT = 1
#include "common/protocol/commands.def"
#undef X
};

typedef enum {
    RESULT_DONE,
    RESULT_CREATED,
    RESULT_FAILED,    /* a condition does not hold */
    RESULT_UNCHANGED, /* a read's none_match names the current version */
    RESULT_PART,      /* a read's range is given */
    RESULT_BEYOND,    /* it lies outside the value */
    RESULT_OVERTAKEN, /* a write's fill token is void */
} command_result;

typedef enum {
    FILL_OPEN,    /* nobody has a token, and the key needs a value */
    FILL_TAKEN,   /* somebody has */
    FILL_PRESENT, /* it has a value that is good enough */
    FILL_GRANTED,
} fill_status;

/* An object's headers follow its value, as lines that end in CRLF, and then their size in a u32. */
#define LARGEST_HEADERS (2 * KIB)

/* A condition is empty if there is none. Otherwise it is a u8 of this kind, and for
 * CONDITION_VERSIONS then any number of u64 versions; with none, it matches nothing. */
typedef enum {
    CONDITION_ANY = 1, /* "*" */
    CONDITION_VERSIONS,
} condition_kind;

/* A set of these filters a scan, so they are on the wire. */
enum {
    KEY_TYPE_STRING = 1,
    KEY_TYPE_LIST = 2,
    KEY_TYPE_HASH = 4,
    KEY_TYPE_SET = 8,
    KEY_TYPE_SORTED_SET = 16,
    KEY_TYPE_ANY = 31,
};

/* As TYPE answers; "generic" for a set of several. */
const char *key_type_name(unsigned types);
/* In any case. 0 if there is none. */
unsigned key_type_named(slice name);

/* The errors that a balancer may need to tell apart: each is a reply's whole text. */
#define ERROR_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define ERROR_TOO_LARGE "ERR value exceeds maximum allowed size (--max-value, or its node's memory)"
#define ERROR_STRING_TOO_LARGE                                                                     \
    "ERR string exceeds maximum allowed size (--max-value, or its node's memory)"
#define ERROR_KEY_TOO_LONG "ERR key exceeds maximum allowed size (8 KiB)"
#define ERROR_NOT_INTEGER "ERR value is not an integer or out of range"
#define ERROR_OVERFLOW "ERR increment or decrement would overflow"
#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_CROSSES_POSITIONS                                                                    \
    "CROSSSLOT Keys in request don't hash to the same position: give them one {tag}, or put them " \
    "in one of the --whole-databases"
#define ERROR_OUT_OF_MEMORY                                                                        \
    "OOM command not allowed when used memory > 'maxmemory'. The cluster is full, and --evict "    \
    "leaves nothing to evict"
#define ERROR_NAME_REUSED "ERR that idempotency key was used for another request"
#define ERROR_TOO_MANY_NAMES "OOM no room for a further idempotency key"

#define ERROR_TOO_MANY_FILLS "OOM no room for a further fill token"

#define ERROR_NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."

#define IDEMPOTENCY_NAME_SIZE 16

/* Whose commands and replies these are. */
#define REDIS_VERSION "7.0.15"
#define REDIS_VERSION_NUMBER 0x07000f

#define LARGEST_SCRIPT MIB
/* Where the cluster keeps scripts for EVALSHA. */
#define SCRIPTS_POSITION 0

enum {
    COMMAND_WRITES = 1,        /* equal to REQUEST_WRITES */
    COMMAND_GROWS = 2,         /* equal to REQUEST_GROWS */
    COMMAND_RETURNS_VALUE = 4, /* its reply may be as large as a stored value */
    COMMAND_SCANS = 8,         /* it has no key, and goes round the ring */
    COMMAND_INTERNAL = 16,     /* command_find() does not know it */
    COMMAND_REPLACES = 32,     /* what it stores takes the place of the key's value */
    COMMAND_DELETES = 64,
    COMMAND_HAS_GET_OPTION = 128, /* it returns a value only with GET after its second argument */
    COMMAND_RUNS_SCRIPT = 256,
    COMMAND_KEEPS_SCRIPTS = 512, /* it has no key, and goes to SCRIPTS_POSITION */
    COMMAND_VARIES = 1024,       /* its reply can change while its key does not */
    COMMAND_MINDS_FILL = 2048,   /* a write that voids its key's fill token only if it says so */
};

/* A command with several keys is sent as one command per key: the same id, with that key's
 * `keys.step` arguments. Each gets one value for a reply, and this says how they make the whole. */
typedef enum {
    COMBINE_NONE,  /* it is sent whole: it has one key, or all must share a position (MSETNX) */
    COMBINE_ARRAY, /* the values (bytes or nil), in order */
    COMBINE_SUM,   /* the sum of the integers */
    COMBINE_OK,    /* the first error, else OK */
} command_combine;

/* Which arguments are keys. Places count as in Redis: the name is 0, and the last argument -1. */
typedef struct {
    int first, last, step; /* those at fixed places; all 0 for none */
    int count_at;          /* an argument that says how many keys follow it; else 0 */
    const char *keyword;   /* in lower case: a key follows it, after the others; else NULL */
} key_places;

typedef struct {
    command_id id;
    const char *name; /* lower case; "object|encoding" for a subcommand */
    int arity;        /* as Redis counts: with the name, and -n for "n or more" */
    unsigned types, flags;
    key_places keys;
    command_combine combine;
    command_id step; /* for SCAN, KEYS, DBSIZE and FLUSH*: what a node is sent in their place */
} command;

/* NULL if there is none. Ids run from 1 to COMMAND_ID_COUNT - 1. */
const command *command_by_id(unsigned id);

/* By name, in any case. NULL if there is none, or it is internal. */
const command *command_find(slice name);
/* Such as OBJECT ENCODING, which command_find() does not know. */
const command *command_find_subcommand(slice container, slice name);

/* Whether `count` arguments, not counting the name, fit the arity. Redis checks only that much
 * when it queues a command; that MSET's come in pairs is command_keys_complete()'s to say. */
bool command_accepts(const command *command, size_t count);
bool command_keys_complete(const command *command, size_t count);

/* The place of the first key after place `after`, or 0 if there is none. Start with 0. The key is
 * then arguments[place - 1]. */
size_t command_next_key(const command *command, const slice *arguments, size_t count, size_t after);

typedef struct {
    uint64_t max_value;
    key_hashing hashing;
    uint8_t database;
    bool at_one_position;
    uint32_t position;
} key_rules;

/* For a command whose keys are complete: the error for the first that breaks a rule; else NULL. */
const char *command_fault_in_keys(const command *command, const slice *arguments, size_t count,
                                  const key_rules *rules);

/* What keeps a script's count of keys from fitting the arguments after it; else NULL. */
const char *command_fault_in_key_count(int64_t key_count, size_t following);

/* Empty if there is none. */
static inline slice command_first_key(const command *command, const slice *arguments,
                                      size_t count) {
    size_t place = command->keys.first == 1 ? 1 : command_next_key(command, arguments, count, 0);
    return place ? arguments[place - 1] : SLICE("");
}

/* Whether its one key, or its cursor, is always the first argument. */
static inline bool command_has_one_key(const command *command) {
    return command->keys.last == command->keys.first && command->keys.first <= 1 &&
           !command->keys.count_at && !command->keys.keyword;
}

/* Whether, as a node is sent it, its reply follows from its first argument's item alone. Those
 * that only ask after a key are left out, since a lease keeps a key from being evicted. */
static inline bool command_is_leasable(const command *command) {
    return !(command->flags & (COMMAND_WRITES | COMMAND_VARIES)) && command->keys.first == 1 &&
           command->types != KEY_TYPE_ANY &&
           (command->combine != COMBINE_NONE || command_has_one_key(command));
}

/* The lowest protocol whose nodes know it. */
unsigned command_protocol(const command *command);

static inline void command_put_number(buffer *out, uint64_t number) {
    put_u32(out, sizeof number);
    put_u64(out, number);
}

/* The position that a scan's cursor is routed by. */
uint32_t cursor_position(uint64_t cursor);
