/* How busy the loop is: the share of the time in which it runs, or would if it had a processor. So
 * a node is as saturated under a quota of a tenth of a core as it is on a whole one.
 *
 * Some limiters stop and continue a process many times a second. That time is left out altogether.
 * There is one meter in a process, since it takes SIGCONT. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define BUSY_READINGS 11

typedef struct {
    int64_t at, busy, stopped; /* microseconds */
} busy_reading;

typedef struct {
    busy_reading readings[BUSY_READINGS]; /* a second or more apart, newest first */
    size_t count;
    unsigned percent;
} busy_meter;

/* On the loop's thread, as the rest is. */
void busy_meter_start(busy_meter *meter, int64_t now_micros);
/* In each turn. */
void busy_meter_note_running(int64_t now_micros);
/* Over the last BUSY_SPAN. Call it at least every few seconds. */
unsigned busy_meter_read(busy_meter *meter, int64_t now_micros);
