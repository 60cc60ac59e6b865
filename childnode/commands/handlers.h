/* The functions that the rows of commands.def name. One may serve several commands that differ only
 * in a unit or a direction. */
#pragma once

#include "childnode/commands/call.h"
#include "childnode/commands/forecast_tally.h"

/* If the command's first argument is a key, that has been taken and selected. */
typedef void command_handler(call *c);
/* The same, with `key` for what the request's earlier commands would have made of it. */
typedef void command_forecaster(forecast_tally *tally, call *c, forecast_key *key);

#define HANDLER_OF(handler, ...) handler
#define X(id, constant, name, arity, type, flags, keys, ...)                                       \
    command_handler HANDLER_OF(__VA_ARGS__, );
#include "common/protocol/commands.def"
#undef X

command_forecaster forecast_getrange, forecast_setrange;
command_forecaster forecast_pop, forecast_lrange, forecast_lindex, forecast_lrem, forecast_ltrim;

typedef struct {
    command_handler *run;
    command_forecaster *forecast; /* NULL if its flags tell enough */
} command_functions;

extern const command_functions command_functions_by_id[COMMAND_ID_COUNT];
