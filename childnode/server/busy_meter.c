#include "childnode/server/busy_meter.h"

#include "common/cluster/heartbeat.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define SECOND 1000000
#define SPAN ((int64_t)BUSY_SPAN * 1000)
/* A longer stop is a pause, and counts as idle. */
#define LONGEST_STOP SECOND

static _Atomic int64_t last_running, all_stopped;

static void on_continued(int signal) {
    (void)signal;
    int64_t now = clock_steady_micros(), stop = now - last_running;
    all_stopped += stop < LONGEST_STOP ? stop : 0;
    last_running = now;
}

void busy_meter_note_running(int64_t now_micros) {
    atomic_store_explicit(&last_running, now_micros, memory_order_relaxed);
}

/* Without the scheduler's statistics, only the time that it ran is known. */
static int64_t busy_micros(void) {
    char text[80] = "", *rest;
    FILE *file = fopen("/proc/self/schedstat", "re");
    if (file) {
        text[fread(text, 1, sizeof text - 1, file)] = '\0';
        fclose(file);
    }
    int64_t running = strtoll(text, &rest, 10), waiting = strtoll(rest, NULL, 10);
    struct timespec used;
    if (running == 0 && clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used) == 0)
        return (int64_t)used.tv_sec * SECOND + used.tv_nsec / 1000;
    return (running + waiting) / 1000;
}

static void take_reading(busy_meter *meter, int64_t now_micros) {
    meter->count = MIN(meter->count + 1, BUSY_READINGS);
    memmove(meter->readings + 1, meter->readings, (meter->count - 1) * sizeof(busy_reading));
    meter->readings[0] = (busy_reading){now_micros, busy_micros(), all_stopped};
}

void busy_meter_start(busy_meter *meter, int64_t now_micros) {
    *meter = (busy_meter){.count = 0};
    take_reading(meter, now_micros);
    sigaction(SIGCONT, &(struct sigaction){.sa_handler = on_continued, .sa_flags = SA_RESTART},
              NULL);
}

unsigned busy_meter_read(busy_meter *meter, int64_t now_micros) {
    if (now_micros - meter->readings[0].at < SECOND)
        return meter->percent;
    take_reading(meter, now_micros);
    const busy_reading *now = meter->readings, *then = now + 1;
    while (then + 1 < now + meter->count && now->at - then->at < SPAN)
        then++;
    int64_t span = MAX(now->at - then->at, SPAN);
    int64_t available = MAX(span - (now->stopped - then->stopped), span / 50);
    meter->percent = (unsigned)MIN((now->busy - then->busy) * 100 / available, 100);
    return meter->percent;
}
