#include "childnode/commands/handlers.h"

const command_functions command_functions_by_id[COMMAND_ID_COUNT] = {
#define X(id, constant, name, arity, type, flags, keys, ...) [id] = {.run = __VA_ARGS__},
#include "common/protocol/commands.def"
#undef X
};

void run_nowhere(call *c) {
    call_fail(c, "ERR unknown command: this child node may be older than the balancer");
}
