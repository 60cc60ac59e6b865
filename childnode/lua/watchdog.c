#include "childnode/lua/watchdog.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

#include <stdatomic.h>
#include <stddef.h>
#include <sys/time.h>
#include <time.h>

typedef struct block {
    _Alignas(max_align_t) LIST_ENTRY(block) siblings;
} block;

/* What the signal's handler shares. */
static watchdog *volatile watched;
static volatile sig_atomic_t busy_time;

static void escape_if_due(watchdog *dog) {
    if (dog->passed && dog->holds == 0) {
        dog->holds = 1;
        siglongjmp(dog->escape, 1);
    }
}

static bool has_passed(sig_atomic_t deadline) {
    return (int)(watchdog_clock() - (unsigned)deadline) >= 0;
}

/* A tick comes after so much processor time. On a crowded machine that takes longer, and counts for
 * more, since heartbeats are due all the same. A pause does not. */
static void on_tick(int signal) {
    (void)signal;
    static millis last;
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    millis now = (millis)time.tv_sec * 1000 + time.tv_nsec / 1000000;
    busy_time = (sig_atomic_t)(watchdog_clock() + MIN(now - last, WATCHDOG_LONGEST_STEP));
    last = now;
    watchdog *dog = watched;
    if (dog && !dog->passed && has_passed(dog->deadline))
        dog->passed = LIMIT_TIME;
    if (dog)
        escape_if_due(dog);
}

void watchdog_start_timer(void) {
    /* The handler may never return, so the signal is not blocked meanwhile. */
    sigaction(SIGPROF,
              &(struct sigaction){.sa_handler = on_tick, .sa_flags = SA_RESTART | SA_NODEFER},
              NULL);
    struct timeval tick = {.tv_usec = WATCHDOG_TICK * 1000};
    setitimer(ITIMER_PROF, &(struct itimerval){tick, tick}, NULL);
}

unsigned watchdog_clock(void) {
    return (unsigned)busy_time;
}

watchdog *watchdog_of(lua_State *lua) {
    void *dog;
    lua_getallocf(lua, &dog);
    return dog;
}

void watchdog_hold(watchdog *dog) {
    dog->holds++;
    atomic_signal_fence(memory_order_seq_cst);
}

void watchdog_release(watchdog *dog) {
    atomic_signal_fence(memory_order_seq_cst);
    dog->holds--;
    escape_if_due(dog);
}

static size_t room_of(const watchdog *dog) {
    return dog->most - MIN(dog->used, dog->most);
}

void watchdog_require(watchdog *dog, size_t size) {
    if (size <= room_of(dog))
        return;
    dog->passed = LIMIT_MEMORY;
    escape_if_due(dog);
}

buffer *watchdog_reserve(watchdog *dog, buffer *b, size_t size) {
    watchdog_require(dog, buffer_size(b) + size);
    watchdog_hold(dog);
    buffer_reserve(b, size);
    watchdog_release(dog);
    return b;
}

static void plan_collection(watchdog *dog) {
    dog->collect_at = dog->used + room_of(dog) / 2;
}

/* Lua collects a little at each allocation, however large, so large garbage would pile up. */
static void collect(lua_State *lua, lua_Debug *event) {
    (void)event;
    lua_sethook(lua, NULL, 0, 0);
    lua_gc(lua, LUA_GCCOLLECT, 0);
    plan_collection(watchdog_of(lua));
}

static size_t cost_of(size_t size) {
    return size ? size + 2 * sizeof(block) : 0; /* with malloc's own header */
}

static void *allocate(void *context, void *old, size_t old_size, size_t size) {
    watchdog *dog = context;
    if (size > old_size)
        watchdog_require(dog, size - old_size);
    watchdog_hold(dog);
    block *header = old ? (block *)old - 1 : NULL;
    if (header)
        LIST_REMOVE(header, siblings);
    if (size > 0) {
        header = xrealloc(header, sizeof *header + size);
        LIST_INSERT_HEAD(&dog->blocks, header, siblings);
    } else {
        free(header);
    }
    dog->used += cost_of(size) - cost_of(old_size);
    if (dog->used > dog->collect_at) {
        dog->collect_at = SIZE_MAX;
        lua_sethook(dog->lua, collect, LUA_MASKCOUNT, 1);
    }
    watchdog_release(dog);
    return size > 0 ? header + 1 : NULL;
}

void watchdog_open(watchdog *dog) {
    *dog = (watchdog){.collect_at = SIZE_MAX, .most = SIZE_MAX};
    dog->lua = lua_newstate(allocate, dog);
}

void watchdog_close(watchdog *dog) {
    for (block *each = LIST_FIRST(&dog->blocks), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        free(each);
    }
    *dog = (watchdog){0};
}

script_limit watchdog_run(watchdog *dog, unsigned deadline, size_t memory, void (*work)(void *),
                          void *context) {
    dog->deadline = (sig_atomic_t)deadline;
    dog->most = dog->used + memory;
    plan_collection(dog);
    if (sigsetjmp(dog->escape, 0) != 0) {
        watched = NULL;
        return dog->passed;
    }
    atomic_signal_fence(memory_order_seq_cst);
    watched = dog;
    work(context);
    watched = NULL;
    dog->most = SIZE_MAX;
    return LIMIT_NONE;
}
