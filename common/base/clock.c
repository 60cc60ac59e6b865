#include "common/base/clock.h"

#include <time.h>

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
