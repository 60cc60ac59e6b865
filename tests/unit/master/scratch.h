/* A directory of a test's own, as a checked fixture. It is the working directory meanwhile. */
#pragma once

#include "tests/unit/unit.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char scratch[] = "/tmp/ringcache-test-XXXXXX";

static inline void scratch_enter(void) {
    snprintf(scratch, sizeof scratch, "/tmp/ringcache-test-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(scratch));
    ck_assert_int_eq(chdir(scratch), 0);
}

static inline int scratch_remove(const char *path, const struct stat *status, int type,
                                 struct FTW *place) {
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

static inline void scratch_leave(void) {
    ck_assert_int_eq(nftw(scratch, scratch_remove, 8, FTW_DEPTH | FTW_PHYS), 0);
}
