#include "master/base/process.h"

#include "master/base/machine.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define CANNOT_EXECUTE 127 /* as a shell reports it */
#define GATE_IN_CHILD 3
#define MOST_DESCRIPTORS (1 << 20)

/* Field numbers in /proc/PID/stat; see proc(5). */
#define STAT_STATE 3
#define STAT_START_TIME 22

static void find_place(char *place, size_t capacity) {
    char boot[40] = "";
    machine_read("/proc/sys/kernel/random/boot_id", boot, sizeof boot);
    boot[strcspn(boot, "\n")] = '\0';
    struct stat namespace = {0};
    stat("/proc/self/ns/pid", &namespace);
    snprintf(place, capacity, "%s/%llu", boot, (unsigned long long)namespace.st_ino);
}

/* On failure errno says why. */
static bool read_stat(uint32_t pid, char *state, uint64_t *started) {
    char path[32];
    char text[1024];
    snprintf(path, sizeof path, "/proc/%u/stat", pid);
    if (!machine_read(path, text, sizeof text))
        return false;
    /* The second field is the program's name, in brackets, and may hold anything. */
    const char *space = strrchr(text, ')');
    for (int field = STAT_STATE; space && field <= STAT_START_TIME; field++) {
        space = strchr(space + 1, ' ');
        if (space && field == STAT_STATE)
            *state = space[1];
    }
    if (!space) {
        errno = EINVAL;
        return false;
    }
    *started = strtoull(space, NULL, 10);
    return true;
}

static void close_from(int first) {
#ifdef HAVE_CLOSEFROM
    closefrom(first);
#else
#ifdef SYS_close_range
    if (syscall(SYS_close_range, first, ~0U, 0) == 0)
        return;
#endif
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    for (int fd = first; (rlim_t)fd < MIN(limit.rlim_cur, MOST_DESCRIPTORS); fd++)
        close(fd);
#endif
}

/* Between fork and exec, so async-signal-safe calls only: a helper thread may have held any lock.
 */
static _Noreturn void become(char *const arguments[], char *const environment[], int gate) {
    setsid();
    dup2(gate, GATE_IN_CHILD);
    close_from(GATE_IN_CHILD + 1);
    int null = open("/dev/null", O_RDWR);
    dup2(null, STDIN_FILENO);
    dup2(null, STDOUT_FILENO);

    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    char go;
    if (read(GATE_IN_CHILD, &go, 1) != 1)
        _exit(EXIT_SUCCESS);
    close_from(GATE_IN_CHILD);
    execve(arguments[0], arguments, environment);
    _exit(CANNOT_EXECUTE);
}

/* With signals blocked, or one meant for the child could run the parent's handler in it. */
static pid_t fork_quietly(char *const arguments[], char *const environment[], int gate) {
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pid_t pid = fork();
    if (pid == 0)
        become(arguments, environment, gate);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return pid;
}

bool process_fork(char *const arguments[], char *const environment[], process_id *id, int *gate,
                  failure *why) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(why, "cannot start %s: %s", arguments[0], strerror(errno));
    pid_t pid = fork_quietly(arguments, environment, ends[1]);
    char state;
    bool ok = pid > 0 && read_stat((uint32_t)pid, &state, &id->started);
    if (!ok) {
        fail(why, "cannot start %s: %s%s", arguments[0], pid > 0 ? "/proc: " : "", strerror(errno));
        close(ends[0]);
    }
    close(ends[1]);
    id->pid = (uint32_t)pid;
    find_place(id->place, sizeof id->place);
    *gate = ok ? ends[0] : -1;
    return ok;
}

void process_open_gate(int gate) {
    send(gate, "!", 1, MSG_NOSIGNAL);
    close(gate);
}

process_status process_check(const process_id *id) {
    char here[sizeof id->place];
    find_place(here, sizeof here);
    if (strcmp(here, id->place) != 0)
        return PROCESS_ELSEWHERE;
    char state = 0;
    uint64_t started;
    /* /proc may hide another user's process, or we may be out of descriptors: ask the kernel. */
    if (!read_stat(id->pid, &state, &started))
        return kill((pid_t)id->pid, 0) != 0 && errno == ESRCH ? PROCESS_GONE : PROCESS_RUNNING;
    return started == id->started && state != 'Z' && state != 'X' ? PROCESS_RUNNING : PROCESS_GONE;
}

int process_watch(const process_id *id) {
    return (int)syscall(SYS_pidfd_open, id->pid, 0);
}

void process_signal(const process_id *id, int signal_number) {
    if (process_check(id) != PROCESS_RUNNING)
        return;
    /* A process that was forked an instant ago may not have its own group yet. */
    if (kill(-(pid_t)id->pid, signal_number) != 0)
        kill((pid_t)id->pid, signal_number);
}

exit_description process_describe_exit(int wait_status) {
    exit_description description = {"exited"};
    if (wait_status == EXIT_UNKNOWN)
        return description;
    if (WIFSIGNALED(wait_status))
        snprintf(description.text, sizeof description.text, "was killed by signal %d (%s)",
                 WTERMSIG(wait_status), strsignal(WTERMSIG(wait_status)));
    else
        snprintf(description.text, sizeof description.text, "exited with status %d%s",
                 WEXITSTATUS(wait_status),
                 WEXITSTATUS(wait_status) == CANNOT_EXECUTE ? " (it could not be executed)" : "");
    return description;
}
