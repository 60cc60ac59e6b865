#include "master/base/machine.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Where each version of cgroups keeps a memory limit. */
static const struct {
    const char *marker; /* what precedes the group's path in /proc/self/cgroup */
    const char *folder, *file;
} hierarchies[] = {
    {"0::", "", "memory.max"},
    {":memory:", "/memory", "memory.limit_in_bytes"},
};

bool machine_read(const char *path, char *text, size_t capacity) {
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    ssize_t size = read(file, text, capacity - 1);
    close(file);
    text[MAX(size, 0)] = '\0';
    return size >= 0;
}

static uint64_t read_limit(const char *path) {
    char text[32];
    if (!machine_read(path, text, sizeof text))
        return UINT64_MAX;
    uint64_t limit = strtoull(text, NULL, 10);
    return limit ? limit : UINT64_MAX; /* "max" reads as 0 */
}

uint64_t machine_cgroup_limit(const char *root, const char *membership) {
    uint64_t limit = UINT64_MAX;
    for (size_t i = 0; i < COUNT_OF(hierarchies); i++) {
        const char *group = strstr(membership, hierarchies[i].marker);
        if (!group)
            continue;
        group += strlen(hierarchies[i].marker);
        for (const char *end = strchrnul(group, '\n'); end;
             end = memrchr(group, '/', (size_t)(end - group))) {
            char path[PATH_MAX];
            snprintf(path, sizeof path, "%s%s%.*s/%s", root, hierarchies[i].folder,
                     (int)(end - group), group, hierarchies[i].file);
            uint64_t found = read_limit(path);
            limit = MIN(limit, found);
        }
    }
    return limit;
}

uint64_t machine_memory(void) {
    char membership[4096] = "";
    machine_read("/proc/self/cgroup", membership, sizeof membership);
    uint64_t allowed = machine_cgroup_limit("/sys/fs/cgroup", membership);
    uint64_t installed = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    return MIN(allowed, installed);
}

bool machine_port_is_free(loop *loop, const address *where, failure *why) {
    listener *trial = listener_new(loop, where, (acceptor){0}, why);
    bool is_free = trial != NULL;
    listener_free(trial);
    return is_free;
}

bool machine_find_program(const char *role, char path[PATH_MAX], failure *why) {
    char folder[PATH_MAX / 2] = "";
    char *slash = NULL;
    if (readlink("/proc/self/exe", folder, sizeof folder - 1) > 0)
        slash = strrchr(folder, '/');
    if (!slash)
        return fail(why, "cannot find ringcache-%s: /proc/self/exe is unreadable", role);
    *slash = '\0';
    snprintf(path, PATH_MAX, "%s/ringcache-%s", folder, role);
    if (access(path, X_OK) == 0)
        return true;
    snprintf(path, PATH_MAX, "%s/../%s/ringcache-%s", folder, role, role);
    if (access(path, X_OK) == 0)
        return true;
    return fail(why, "cannot find an executable ringcache-%s in %s (install it beside the master)",
                role, folder);
}
