/* The functions that the rows of commands.def name. One may serve several commands that differ only
 * in a unit or a direction. */
#pragma once

#include "childnode/commands/call.h"
#include "childnode/commands/forecast_tally.h"

/* If the command's first argument is a key, that has been taken and selected. */
typedef void command_handler(call *c);
/* The same, with `key` for what the request's earlier commands would have made of it; else NULL.
 * What it replies goes nowhere. */
typedef void command_forecaster(forecast_tally *tally, call *c, forecast_key *key);

#define DECLARE(handler, forecaster, ...)                                                          \
    command_handler handler;                                                                       \
    command_forecaster forecaster;
#define X(id, constant, name, arity, type, flags, keys, ...)                                       \
    DECLARE(__VA_ARGS__, forecast_by_flags, )
#include "common/protocol/commands.def"
#undef X
#undef DECLARE

typedef struct {
    command_handler *run;
    command_forecaster *forecast; /* NULL if its flags tell enough */
} command_functions;

extern const command_functions command_functions_by_id[COMMAND_ID_COUNT];
