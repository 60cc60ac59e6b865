/* The state store of a lone master: one file, replaced whole, in a directory that it has locked. */
#include "master/state/state_store.h"

#include "common/base/alloc.h"
#include "common/program/log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define STATE_FILE "state.json"
#define NEXT_FILE "state.json.new"
#define LOCK_FILE "lock"
#define LARGEST_STATE (64 * MIB)

typedef struct {
    state_store base;
    int directory, lock;
    bool found;
    buffer stored; /* what was found, until the start */
} file_store;

static bool default_directory(uint16_t port, char path[PATH_MAX], failure *why) {
    const char *state_home = getenv("XDG_STATE_HOME");
    if (state_home && state_home[0] == '/') {
        snprintf(path, PATH_MAX, "%s/ringcache/%u", state_home, port);
        return true;
    }
    const char *home = getenv("HOME");
    if (!home || !*home) {
        const struct passwd *user = getpwuid(getuid());
        home = user ? user->pw_dir : NULL;
    }
    if (!home)
        return fail(why, "there is no home directory to keep the state in (try --state-dir)");
    snprintf(path, PATH_MAX, "%s/.local/state/ringcache/%u", home, port);
    return true;
}

/* Like mkdir -p. */
static int open_directory(char *path) {
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return -1;
    return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

/* A record lock, because unlike flock() it does not pass to a forked child, and names its holder.
 */
static bool take_lock(file_store *store, char *path, failure *why) {
    store->directory = open_directory(path);
    if (store->directory >= 0)
        store->lock = openat(store->directory, LOCK_FILE, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (store->lock >= 0 && fcntl(store->lock, F_SETLK, &whole) == 0)
        return true;
    if (store->lock < 0 || (errno != EAGAIN && errno != EACCES))
        return fail(why, "cannot use the state directory %s: %s (try --state-dir)", path,
                    strerror(errno));
    fcntl(store->lock, F_GETLK, &whole);
    return fail(why,
                "the state directory %s is locked: it is in use by another master, pid %d (stop "
                "that one, or try --state-dir)",
                path, (int)whole.l_pid);
}

static bool read_all(int file, buffer *out) {
    while (buffer_size(out) <= LARGEST_STATE) {
        ssize_t size = read(file, buffer_reserve(out, 64 * KIB), 64 * KIB);
        if (size <= 0)
            return size == 0;
        buffer_commit(out, (size_t)size);
    }
    errno = EFBIG;
    return false;
}

static bool load(file_store *store, failure *why) {
    int file = openat(store->directory, STATE_FILE, O_RDONLY | O_CLOEXEC);
    store->found = file >= 0;
    bool ok = store->found ? read_all(file, &store->stored) : errno == ENOENT;
    if (!ok)
        fail(why, "cannot read %s: %s", store->base.name, strerror(errno));
    if (store->found)
        close(file);
    return ok;
}

static bool write_all(int file, slice text) {
    while (text.size > 0) {
        ssize_t size = write(file, text.data, text.size);
        if (size < 0)
            return false;
        text = (slice){text.data + size, text.size - (size_t)size};
    }
    return true;
}

/* After a crash at any point, the file holds either the old record or the new. */
static bool replace(const file_store *store, slice text, failure *why) {
    int folder = store->directory;
    int file = openat(folder, NEXT_FILE, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    bool ok = file >= 0 && write_all(file, text) && fsync(file) == 0 &&
              renameat(folder, NEXT_FILE, folder, STATE_FILE) == 0 && fsync(folder) == 0;
    if (!ok)
        fail(why, "cannot write %s: %s", store->base.name, strerror(errno));
    if (file >= 0)
        close(file);
    return ok;
}

static void start(state_store *base) {
    file_store *store = (file_store *)base;
    base->leads_until = INT64_MAX;
    base->owner.elected(base->owner.context,
                        store->found ? buffer_slice(&store->stored) : (slice){0});
    buffer_free(&store->stored);
}

static void save(state_store *base, slice text) {
    failure why;
    bool ok = replace((file_store *)base, text, &why);
    base->owner.saved(base->owner.context, ok ? NULL : &why);
}

static void close_store(state_store *base, bool erase) {
    const file_store *store = (file_store *)base;
    if (erase && unlinkat(store->directory, STATE_FILE, 0) != 0 && errno != ENOENT)
        log_warn("cannot remove %s: %s", base->name, strerror(errno));
    base->leads_until = 0;
    base->owner.closed(base->owner.context);
}

static void free_store(state_store *base) {
    file_store *store = (file_store *)base;
    if (store->lock >= 0)
        close(store->lock);
    if (store->directory >= 0)
        close(store->directory);
    buffer_free(&store->stored);
    free(store);
}

static const state_methods methods = {start, save, close_store, free_store};

state_store *file_store_new(const char *directory, uint16_t port, state_owner owner, failure *why) {
    char path[PATH_MAX];
    if (directory)
        snprintf(path, sizeof path, "%s", directory);
    else if (!default_directory(port, path, why))
        return NULL;

    file_store *store = xmalloc(sizeof *store);
    *store = (file_store){{.methods = &methods, .owner = owner}, .directory = -1, .lock = -1};
    snprintf(store->base.name, sizeof store->base.name, "the state file %.220s/" STATE_FILE, path);
    if (take_lock(store, path, why) && load(store, why))
        return &store->base;
    free_store(&store->base);
    return NULL;
}
