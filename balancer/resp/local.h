/* The commands that the balancer answers by itself. */
#pragma once

#include "balancer/resp/client.h"

typedef struct {
    resp_client *client;
    resp_writer reply;
    const slice *arguments; /* after the name; a subcommand's name is the first */
    size_t count;
} local_call;

typedef void local_handler(const local_call *call);

enum {
    LOCAL_BEFORE_LOGIN = 1,
    LOCAL_NEVER_QUEUED = 2, /* it runs at once inside MULTI */
    LOCAL_CONTAINER = 4,    /* its first argument names a subcommand */
    LOCAL_BULKY = 8,        /* its reply can be far longer than the command */
    LOCAL_HUGE = 16,        /* and grows with the number of clients */
};

typedef struct {
    const char *name; /* "client", or "client|id" for a subcommand */
    int arity;        /* as in the command table */
    unsigned flags;
    local_handler *run;
    const char *summary;
} local_command;

/* Ends with a row that has no name. */
extern const local_command local_commands[];

/* With a `parent`, finds one of its subcommands. NULL if there is none. */
const local_command *local_find(const local_command *parent, slice word);
/* What follows the bar, if that names a subcommand of `parent`; else NULL. */
const char *local_subcommand_name(const local_command *parent, const char *name);

#define X(name, arity, flags, handler, summary) local_handler handler;
#include "balancer/resp/local_commands.def"
#undef X

/* Of each command that a node runs. */
#define REMOTE_SUMMARY "As in Redis 7.0."

/* Whether a name matches a client's glob, in any case. */
bool local_name_matches(const char *name, slice pattern);
