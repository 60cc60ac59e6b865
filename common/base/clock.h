/* Time, in milliseconds. Code that decides takes the time as an argument; only I/O code reads it.
 */
#pragma once

#include <stdint.h>

typedef int64_t millis;

/* For leases and timeouts. Never steps, and counts time spent suspended. */
millis clock_steady(void);
int64_t clock_steady_micros(void);

/* For items' deadlines and for people: since the Unix epoch. */
millis clock_wall(void);
