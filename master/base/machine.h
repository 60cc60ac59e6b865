/* What the machine that the master runs on has to offer: memory, ports and programs. */
#pragma once

#include "common/net/listener.h"

#include <limits.h>

/* Reads the start of a small file, such as those in /proc, as a string. */
bool machine_read(const char *path, char *text, size_t capacity);

/* The machine's memory, or the limit of this process's control group if that is less. */
uint64_t machine_memory(void);

/* The tightest limit on a control group or its ancestors; UINT64_MAX if there is none. `membership`
 * is the text of /proc/self/cgroup, and `root` is where the hierarchy is mounted. */
uint64_t machine_cgroup_limit(const char *root, const char *membership);

/* Whether a listener could be opened there now. A host name would block on its look-up. */
bool machine_port_is_free(loop *loop, const address *where, failure *why);

/* Finds ringcache-`role` beside the running program, or in ../`role` as in a build tree. */
bool machine_find_program(const char *role, char path[PATH_MAX], failure *why);
