#include "common/base/random.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

uint64_t random_identity(void) {
    uint64_t value = 0;
    while (value == 0) {
        if (getrandom(&value, sizeof value, 0) < 0 && errno != EINTR) {
            perror("ringcache: getrandom");
            abort();
        }
    }
    return value;
}
