/* What is done to --save-file, one job after another on a helper thread.
 *
 *     FILE.new  --commit-->  FILE  --set aside-->  FILE.loaded
 *
 * Each job opens its file anew, so one that is cancelled leaves nothing to close. */
#pragma once

#include "common/base/failure_text.h"
#include "common/net/background.h"

#include <limits.h>

typedef enum {
    FILE_READ,   /* a megabyte from `offset`, into `bytes`; none at the end */
    FILE_WRITE,  /* `bytes` at `offset` of the new file, which offset 0 makes */
    FILE_COMMIT, /* the same, and then it durably takes the file's place */
    FILE_SET_ASIDE,
} file_job_kind;

typedef struct {
    file_job_kind kind;
    char path[PATH_MAX];
    uint64_t offset;
    buffer bytes;

    bool failed;
    failure why;
    uint64_t file_size; /* after a read */
} file_job;

/* Takes over `bytes`, which may be NULL. `done` gets the job. NULL if there is no thread for it. */
background_call *file_job_start(loop *l, file_job_kind kind, const char *path, uint64_t offset,
                                buffer *bytes, background_callback *done, void *context,
                                failure *why);

/* These block, and are for the start and the end. */

/* Whether a file could be saved there. It removes what a save that was cut short has left. */
bool save_file_check(const char *path, bool *exists, bool *was_cut_short, failure *why);
void save_file_discard_new(const char *path);
