/* Time, in milliseconds. Code that decides takes the time as an argument; only I/O code reads it.
 */
#pragma once

#include <stdint.h>

typedef int64_t millis;

/* Never steps, and counts time spent paused or suspended. Leases end on this clock. */
millis clock_steady(void);
int64_t clock_steady_micros(void);

/* This host's time of day, since the Unix epoch. */
millis clock_wall(void);

/* The time that a process has been awake, which every timeout is measured in. It is the steady
 * clock, but stands still while the process is paused or busy: silence that a process could not
 * have heard is nobody's fault. The process promises a pulse, and time past a missed one is not
 * counted. All zeros counts everything. */
typedef struct {
    millis skipped, pulse_due;
} awake_clock;

millis awake_clock_read(awake_clock *clock, millis steady);
/* The next pulse will come within `interval`. */
void awake_clock_pulse(awake_clock *clock, millis steady, millis interval);

/* One moment, by the three clocks of a member of a cluster. */
typedef struct {
    millis awake, steady;
    millis cluster; /* for items' deadlines: see common/cluster/cluster_clock.h */
} moment;
