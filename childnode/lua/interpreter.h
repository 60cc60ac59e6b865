/* Runs scripts, each in the same sandbox, and keeps those that it has compiled. It knows nothing of
 * keys: commands are its host's to run. */
#pragma once

#include "childnode/lua/script.h"
#include "childnode/lua/shebang.h"
#include "common/base/codec.h"

typedef struct interpreter interpreter;

typedef struct {
    slice body;
    shebang shebang;
    decoder arguments; /* the keys, and then the others */
    uint32_t key_count, argument_count;
    script_host *host; /* NULL to compile it, and no more */
    void *context;
    script_limits limits;
    script_timer *timer;
} script_run;

typedef struct {
    slice value; /* an error, if it failed. Borrowed until interpreter_rest() */
    size_t work; /* that its own code took, as far as that is known (heap/work.h) */
} script_result;

interpreter *interpreter_new(uint64_t random_seed);
void interpreter_free(interpreter *self); /* takes NULL */

script_result interpreter_run(interpreter *self, const script_run *run);
/* After each run. It gives back the memory that a large script took. */
void interpreter_rest(interpreter *self);
