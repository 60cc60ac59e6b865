/* What the benchmark's C tools share. Each prints one JSON value, for a scenario to read. */
#pragma once

#include "childnode/commands/dataset.h"

/* A whole number from the command line. Exits, naming the argument, if it is anything else. */
uint64_t tool_number(const char *argument);

_Noreturn void tool_give_up(const char *why);
/* To a port on loopback. */
int tool_connect(uint16_t port);

/* A dataset, used through its commands as a node uses it. */
typedef struct {
    dataset *data;
    buffer commands;
    rope values;
} tool_cache;

tool_cache tool_cache_new(void);
void tool_cache_free(tool_cache *cache);

/* Keys are 16 bytes, made from the number. */
bool tool_cache_get(tool_cache *cache, uint32_t key);
void tool_cache_set(tool_cache *cache, uint32_t key, size_t size);
void tool_cache_evict(tool_cache *cache);
