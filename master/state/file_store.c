/* The state store of a lone master: one file, replaced whole, in a directory that it has locked.
 *
 * After the start, the disk is touched only by errands on a helper thread, one at a time. Between
 * saves, an errand checks that the path still leads to this master's lock and record. */
#include "master/state/state_store.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/net/background.h"
#include "master/base/files.h"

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
#define CHECK_INTERVAL 500
#define SAVE_PATIENCE 5000
#define CLOSE_PATIENCE 2000

typedef struct {
    char path[PATH_MAX];
    int directory, lock; /* both -1 unless the lock was taken */
    bool has_record;
    struct stat record; /* as it was read or written */
} state_folder;

typedef enum {
    ERRAND_CHECK,
    ERRAND_SAVE,
    ERRAND_ERASE,
} errand_kind;

/* It owns the folder's descriptors while it lasts, since it may outlive the store. */
typedef struct {
    errand_kind kind;
    state_folder folder;
    buffer text;
    bool ok;
    failure why;
} errand;

typedef struct {
    state_store base;
    loop *loop;
    state_folder folder;
    buffer stored; /* what was found, until the start */
    background_call *errand;
    timer *next_check, *patience;

    /* What the owner waits for. */
    bool saving, erasing, closing;
    slice text;
} file_store;

/* --- The folder. These block. --- */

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

static void release_lock(state_folder *folder) {
    if (folder->lock >= 0)
        close(folder->lock);
    if (folder->directory >= 0)
        close(folder->directory);
    folder->lock = folder->directory = -1;
}

/* A record lock, because unlike flock() it does not pass to a forked child, and names its holder.
 * Closing any descriptor of its file drops it, so an earlier one must go first. */
static bool take_lock(state_folder *folder, failure *why) {
    release_lock(folder);
    folder->directory = open_directory(folder->path);
    if (folder->directory >= 0)
        folder->lock = openat(folder->directory, LOCK_FILE, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (folder->lock >= 0 && fcntl(folder->lock, F_SETLK, &whole) == 0)
        return true;
    if (folder->lock < 0 || (errno != EAGAIN && errno != EACCES)) {
        fail(why, "cannot use the state directory %s: %s (try --state-dir)", folder->path,
             strerror(errno));
    } else {
        fcntl(folder->lock, F_GETLK, &whole);
        fail(why,
             "the state directory %s is locked: it is in use by another master, pid %d (stop "
             "that one, or try --state-dir)",
             folder->path, (int)whole.l_pid);
    }
    release_lock(folder);
    return false;
}

static bool is_same_file(const struct stat *a, const struct stat *b) {
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool leads_to(int directory, const char *path, int descriptor) {
    struct stat named;
    struct stat opened;
    return fstatat(directory, path, &named, 0) == 0 && fstat(descriptor, &opened) == 0 &&
           is_same_file(&named, &opened);
}

/* Whether a master that started now would meet this one's lock. */
static bool holds_lock(const state_folder *folder) {
    return folder->lock >= 0 && leads_to(AT_FDCWD, folder->path, folder->directory) &&
           leads_to(folder->directory, LOCK_FILE, folder->lock);
}

static bool holds_record(const state_folder *folder) {
    struct stat now;
    return holds_lock(folder) && fstatat(folder->directory, STATE_FILE, &now, 0) == 0 &&
           is_same_file(&now, &folder->record) && now.st_size == folder->record.st_size;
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
    state_folder *folder = &store->folder;
    int file = openat(folder->directory, STATE_FILE, O_RDONLY | O_CLOEXEC);
    folder->has_record = file >= 0;
    bool ok = file >= 0 ? read_all(file, &store->stored) && fstat(file, &folder->record) == 0
                        : errno == ENOENT;
    if (!ok)
        fail(why, "cannot read %s: %s", store->base.name, strerror(errno));
    if (file >= 0)
        close(file);
    return ok;
}

/* After a crash at any point, the file holds either the old record or the new. */
static bool replace(state_folder *folder, slice text, failure *why) {
    int directory = folder->directory;
    int file = openat(directory, NEXT_FILE, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    bool ok = file >= 0 && write_all(file, text, 0) && fsync(file) == 0 &&
              renameat(directory, NEXT_FILE, directory, STATE_FILE) == 0 && fsync(directory) == 0 &&
              fstat(file, &folder->record) == 0;
    if (!ok)
        fail(why, "cannot write the state file %s/" STATE_FILE ": %s", folder->path,
             strerror(errno));
    if (file >= 0)
        close(file);
    folder->has_record |= ok;
    return ok;
}

static bool write_record(state_folder *folder, slice text, failure *why) {
    if (!holds_lock(folder) && !take_lock(folder, why))
        return false;
    return replace(folder, text, why) &&
           (holds_record(folder) ||
            fail(why, "the state directory %s was removed or changed during a write",
                 folder->path));
}

/* Without the lock, a record that is there may be another master's. */
static bool erase_record(state_folder *folder, failure *why) {
    if (!holds_lock(folder) && (access(folder->path, F_OK) != 0 || !take_lock(folder, why)))
        return true;
    return unlinkat(folder->directory, STATE_FILE, 0) == 0 || errno == ENOENT ||
           fail(why, "%s", strerror(errno));
}

static void errand_run(void *data) {
    errand *e = data;
    if (e->kind == ERRAND_SAVE)
        e->ok = write_record(&e->folder, buffer_slice(&e->text), &e->why);
    else if (e->kind == ERRAND_ERASE)
        e->ok = erase_record(&e->folder, &e->why);
    else
        e->ok = !e->folder.has_record || holds_record(&e->folder);
}

static void errand_free(void *data) {
    errand *e = data;
    release_lock(&e->folder);
    buffer_free(&e->text);
    free(e);
}

/* --- The store, on the loop --- */

static background_pool errands = {errand_run, errand_free, .most_threads = 1};

static void move_folder(state_folder *to, state_folder *from) {
    *to = *from;
    from->lock = from->directory = -1;
}

static void report_saved(file_store *store, const failure *why) {
    store->saving = false;
    timer_stop(store->patience);
    store->base.owner.saved(store->base.owner.context, why);
}

static void report_closed(file_store *store) {
    timer_stop(store->patience);
    store->base.owner.closed(store->base.owner.context);
}

static void send_errand(file_store *store, errand_kind kind);

static void proceed(file_store *store) {
    if (store->errand)
        return;
    if (store->erasing)
        send_errand(store, ERRAND_ERASE);
    else if (store->closing)
        report_closed(store);
    else if (store->saving)
        send_errand(store, ERRAND_SAVE);
}

/* A save that the owner gave up on answers its retry, which has the same bytes. */
static void errand_ended(void *context, void *data) {
    file_store *store = context;
    errand *e = data;
    store->errand = NULL;
    move_folder(&store->folder, &e->folder);
    if (e->kind == ERRAND_ERASE) {
        store->erasing = false;
        if (!e->ok)
            log_warn("cannot remove %s: %s", store->base.name, e->why.text);
    }
    if (e->kind == ERRAND_SAVE && store->saving)
        report_saved(store, e->ok ? NULL : &e->why);
    else if (e->kind == ERRAND_CHECK && !e->ok && !store->saving && !store->closing)
        store->base.owner.lost(store->base.owner.context);
    else
        proceed(store);
}

static void send_errand(file_store *store, errand_kind kind) {
    errand *e = xcalloc(1, sizeof *e);
    e->kind = kind;
    move_folder(&e->folder, &store->folder);
    if (kind == ERRAND_SAVE)
        buffer_append_slice(&e->text, store->text);
    store->errand = background_start(store->loop, &errands, NULL, e, errand_ended, store);
    if (store->errand)
        return;
    /* A check that could not be made has found nothing amiss. */
    e->ok = kind == ERRAND_CHECK;
    fail(&e->why, "cannot reach %s: %s", store->base.name, strerror(errno));
    errand_ended(store, e);
    errand_free(e);
}

static void check(void *context) {
    file_store *store = context;
    timer_start(store->next_check, CHECK_INTERVAL);
    if (!store->errand)
        send_errand(store, ERRAND_CHECK);
}

static void lose_patience(void *context) {
    file_store *store = context;
    failure why;
    fail(&why, "cannot write %s: the disk does not answer", store->base.name);
    if (store->closing) {
        log_warn("%s", why.text);
        background_cancel(store->errand);
        store->errand = NULL;
        report_closed(store);
    } else {
        report_saved(store, &why);
    }
}

static void start(state_store *base) {
    file_store *store = (file_store *)base;
    base->leads_until = INT64_MAX;
    timer_start(store->next_check, CHECK_INTERVAL);
    base->owner.elected(base->owner.context,
                        store->folder.has_record ? buffer_slice(&store->stored) : (slice){0});
    buffer_free(&store->stored);
}

static void save(state_store *base, slice text) {
    file_store *store = (file_store *)base;
    store->saving = true;
    store->text = text;
    timer_start(store->patience, SAVE_PATIENCE);
    proceed(store);
}

static void close_store(state_store *base, bool erase) {
    file_store *store = (file_store *)base;
    base->leads_until = 0;
    store->saving = false;
    store->closing = true;
    store->erasing = erase;
    timer_stop(store->next_check);
    timer_start(store->patience, CLOSE_PATIENCE);
    proceed(store);
}

static void free_store(state_store *base) {
    file_store *store = (file_store *)base;
    background_cancel(store->errand);
    release_lock(&store->folder);
    timer_free(store->next_check);
    timer_free(store->patience);
    buffer_free(&store->stored);
    free(store);
}

static const state_methods methods = {start, save, close_store, free_store};

state_store *file_store_new(loop *loop, const char *directory, uint16_t port, state_owner owner,
                            failure *why) {
    state_folder folder = {.directory = -1, .lock = -1};
    if (directory)
        snprintf(folder.path, sizeof folder.path, "%s", directory);
    else if (!default_directory(port, folder.path, why))
        return NULL;

    file_store *store = xmalloc(sizeof *store);
    *store = (file_store){
        .base = {.methods = &methods, .owner = owner},
        .loop = loop,
        .folder = folder,
        .next_check = timer_new(loop, check, store),
        .patience = timer_new(loop, lose_patience, store),
    };
    snprintf(store->base.name, sizeof store->base.name, "the state file %.220s/" STATE_FILE,
             folder.path);
    if (take_lock(&store->folder, why) && load(store, why))
        return &store->base;
    free_store(&store->base);
    return NULL;
}
