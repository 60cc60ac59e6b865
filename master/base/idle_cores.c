#include "master/base/idle_cores.h"

#include "master/base/machine.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define INTERVAL 3000
#define IDLE_PERCENT 70
/* In a line of /proc/stat, after the core's number: user, nice, system, idle, iowait. */
#define IDLE_COLUMN 3

static uint64_t idle_ticks(void) {
    cpu_set_t allowed;
    bool knows_allowed = sched_getaffinity(0, sizeof allowed, &allowed) == 0;
    FILE *file = fopen("/proc/stat", "re");
    uint64_t idle = 0;
    for (char line[256]; file && fgets(line, sizeof line, file) && strncmp(line, "cpu", 3) == 0;) {
        char *rest;
        unsigned long core = strtoul(line + 3, &rest, 10);
        if (line[3] == ' ' || (knows_allowed && !CPU_ISSET(core, &allowed)))
            continue;
        for (int column = 0; column < IDLE_COLUMN + 2; column++) {
            uint64_t ticks = strtoull(rest, &rest, 10);
            idle += column >= IDLE_COLUMN ? ticks : 0;
        }
    }
    if (file)
        fclose(file);
    return idle;
}

/* A container that uses up its quota gains nothing from the idle cores around it. */
static uint64_t throttlings(void) {
    static const char label[] = "nr_throttled ";
    char text[1024];
    if (!machine_read("/sys/fs/cgroup/cpu.stat", text, sizeof text) &&
        !machine_read("/sys/fs/cgroup/cpu/cpu.stat", text, sizeof text))
        return 0;
    const char *found = strstr(text, label);
    return found ? strtoull(found + strlen(label), NULL, 10) : 0;
}

bool idle_cores_has_one(idle_cores *self, millis now) {
    if (self->read_at && now - self->read_at < INTERVAL)
        return self->has_one;
    idle_cores next = {now, idle_ticks(), .throttlings = throttlings()};
    millis idle = (millis)(next.idle_ticks - self->idle_ticks) * 1000 / sysconf(_SC_CLK_TCK);
    next.has_one = self->read_at && idle * 100 >= (now - self->read_at) * IDLE_PERCENT &&
                   next.throttlings == self->throttlings;
    *self = next;
    return self->has_one;
}
