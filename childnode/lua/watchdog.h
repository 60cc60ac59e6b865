/* Ends a script that takes too much time or memory, wherever it is.
 *
 * Lua's own means will not do: pcall swallows a hook's error, and no hook interrupts the pattern
 * matcher. So a timer's signal, or the allocator, jumps straight out of the interpreter, which is
 * then thrown away. All of its memory comes from here, so none is lost.
 *
 * Lua's code is safe to leave at any instruction, since it owns nothing else. Code that does, or
 * that calls malloc, runs between watchdog_hold() and watchdog_release(), must end soon by itself,
 * and raises no Lua error. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/clock.h"

#include <lua.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/queue.h>

typedef enum {
    LIMIT_NONE,
    LIMIT_TIME,
    LIMIT_MEMORY,
} script_limit;

/* All zeros has no interpreter. */
typedef struct {
    lua_State *lua;
    LIST_HEAD(, block) blocks;
    size_t used, collect_at, most; /* of memory */
    sig_atomic_t deadline;         /* by watchdog_clock() */
    volatile sig_atomic_t holds, passed;
    sigjmp_buf escape;
} watchdog;

/* For the whole process, whose other threads must block signals. Until then, time stands still. */
void watchdog_start_timer(void);

/* Milliseconds, which move in steps, and only while the process is at work. They wrap round. */
unsigned watchdog_clock(void);
#define WATCHDOG_TICK 4
#define WATCHDOG_LONGEST_STEP (4 * WATCHDOG_TICK)

void watchdog_open(watchdog *dog);
/* Frees the interpreter, whatever state it is in. */
void watchdog_close(watchdog *dog);

/* Runs `work`, which may take `memory` more bytes. If it passes a limit, close the interpreter. */
script_limit watchdog_run(watchdog *dog, unsigned deadline, size_t memory, void (*work)(void *),
                          void *context);

/* The rest are for `work`. */

watchdog *watchdog_of(lua_State *lua);
void watchdog_hold(watchdog *dog);
/* Does not return if a limit has been passed meanwhile. */
void watchdog_release(watchdog *dog);
/* Does not return unless there is room for so many more bytes. */
void watchdog_require(watchdog *dog, size_t size);
/* The same for a buffer outside Lua, to which that many can then be appended with no malloc. */
buffer *watchdog_reserve(watchdog *dog, buffer *b, size_t size);
