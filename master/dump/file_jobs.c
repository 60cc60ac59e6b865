#include "master/dump/file_jobs.h"

#include "common/base/alloc.h"
#include "common/base/text.h"
#include "master/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define READ_SIZE MIB
#define NEW ".new"
#define LOADED ".loaded"

typedef struct {
    char text[PATH_MAX + sizeof LOADED];
} path_text;

static path_text path_with(const char *path, const char *suffix) {
    path_text made;
    snprintf(made.text, sizeof made.text, "%s%s", path, suffix);
    return made;
}

static bool fail_to(failure *why, const char *verb, const char *path) {
    return fail(why, "cannot %s %.250s: %s", verb, path, strerror(errno));
}

static bool read_part(file_job *job) {
    int fd = open(job->path, O_RDONLY | O_CLOEXEC);
    struct stat facts;
    ssize_t size =
        fd < 0 || fstat(fd, &facts) != 0
            ? -1
            : pread(fd, buffer_reserve(&job->bytes, READ_SIZE), READ_SIZE, (off_t)job->offset);
    if (size >= 0) {
        buffer_commit(&job->bytes, (size_t)size);
        job->file_size = (uint64_t)facts.st_size;
    } else {
        fail_to(&job->why, "read", job->path);
    }
    if (fd >= 0)
        close(fd);
    return size >= 0;
}

static bool write_part(file_job *job) {
    path_text path = path_with(job->path, NEW);
    if (job->offset == 0)
        unlink(path.text);
    int fd = open(path.text,
                  O_WRONLY | O_CLOEXEC | O_NOFOLLOW | (job->offset ? 0 : O_CREAT | O_EXCL), 0600);
    if (fd < 0)
        return fail_to(&job->why, "write", path.text);
    bool is_written = (write_all(fd, buffer_slice(&job->bytes), job->offset) &&
                       (job->kind != FILE_COMMIT || fsync(fd) == 0)) ||
                      fail_to(&job->why, "write", path.text);
    return close(fd) == 0 || !is_written ? is_written : fail_to(&job->why, "write", path.text);
}

/* A source that is absent may have been renamed just before a crash, so that is synced too. */
static bool rename_durably(const char *from, const char *to, bool may_be_absent, failure *why) {
    if (rename(from, to) != 0 && !(may_be_absent && errno == ENOENT))
        return fail_to(why, "rename", from);
    path_text folder = path_with(to, "");
    int fd = open(dirname(folder.text), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool is_synced = (fd >= 0 && fsync(fd) == 0) || fail_to(why, "sync the folder of", to);
    if (fd >= 0)
        close(fd);
    return is_synced;
}

static bool perform(file_job *job) {
    switch (job->kind) {
    case FILE_READ:
        return read_part(job);
    case FILE_WRITE:
        return write_part(job);
    case FILE_COMMIT:
        return write_part(job) &&
               rename_durably(path_with(job->path, NEW).text, job->path, false, &job->why);
    default:
        return rename_durably(job->path, path_with(job->path, LOADED).text, true, &job->why);
    }
}

static void run(void *data) {
    file_job *job = data;
    job->failed = !perform(job);
}

static void release(void *data) {
    file_job *job = data;
    buffer_free(&job->bytes);
    free(job);
}

background_call *file_job_start(loop *l, file_job_kind kind, const char *path, uint64_t offset,
                                buffer *bytes, background_callback *done, void *context,
                                failure *why) {
    static background_pool pool = {run, release, .most_threads = 1};
    file_job *job = xmalloc(sizeof *job);
    *job = (file_job){kind, .offset = offset};
    snprintf(job->path, sizeof job->path, "%s", path);
    if (bytes) {
        job->bytes = *bytes;
        *bytes = (buffer){0};
    }
    background_call *call = background_start(l, &pool, NULL, job, done, context);
    if (!call) {
        fail_to(why, "start a thread for", path);
        release(job);
    }
    return call;
}

bool save_file_check(const char *path, bool *exists, bool *was_cut_short, failure *why) {
    struct stat facts;
    *exists = stat(path, &facts) == 0;
    if (!*exists && errno != ENOENT)
        return fail_to(why, "use --save-file", path);
    if (*exists && !S_ISREG(facts.st_mode))
        return fail(why, "--save-file %.250s is not a regular file", path);
    path_text trial = path_with(path, NEW);
    *was_cut_short = unlink(trial.text) == 0;
    int fd = open(trial.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail_to(why, "write beside --save-file", path);
    close(fd);
    save_file_discard_new(path);
    return true;
}

void save_file_discard_new(const char *path) {
    unlink(path_with(path, NEW).text);
}
