#include "common/base/clock.h"

#include <time.h>

/* A pulse may be this late on a machine that is merely busy. */
#define PULSE_TOLERANCE 20

static int64_t read_micros(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_steady_micros(void) {
    return read_micros(CLOCK_BOOTTIME);
}

millis clock_steady(void) {
    return clock_steady_micros() / 1000;
}

millis clock_wall(void) {
    return read_micros(CLOCK_REALTIME) / 1000;
}

millis awake_clock_read(awake_clock *clock, millis steady) {
    if (clock->pulse_due && steady - clock->skipped > clock->pulse_due)
        clock->skipped = steady - clock->pulse_due;
    return steady - clock->skipped;
}

void awake_clock_pulse(awake_clock *clock, millis steady, millis interval) {
    clock->pulse_due = awake_clock_read(clock, steady) + interval + PULSE_TOLERANCE;
}
