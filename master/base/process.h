/* Operating-system processes: starting one cleanly, and recognising it again after a restart. */
#pragma once

#include "common/base/failure_text.h"

/* A pid alone may belong to a stranger by the time it is used. These three together never do. */
typedef struct {
    uint32_t pid;
    uint64_t started; /* clock ticks since boot */
    char place[64];   /* the boot and the pid namespace in which `pid` means something */
} process_id;

typedef enum {
    PROCESS_RUNNING,
    PROCESS_GONE,
    PROCESS_ELSEWHERE, /* on another host, in another container, or from before a reboot */
} process_status;

/* Forks a process in a session of its own, which inherits standard error and nothing else.
 *
 * It waits at `*gate`, a descriptor, and runs the program only after process_open_gate(). If the
 * gate is closed instead, as it is when the caller dies, the process exits. So a caller that stores
 * `*id` first can never leave behind a process that nobody knows of. */
bool process_fork(char *const arguments[], char *const environment[], process_id *id, int *gate,
                  failure *why);
/* Closes the descriptor too. */
void process_open_gate(int gate);

process_status process_check(const process_id *id);

/* A descriptor that becomes readable when the process exits, or -1 if the kernel offers none. */
int process_watch(const process_id *id);

/* Signals the process and its group, if it is still the process that `id` names. */
void process_signal(const process_id *id, int signal_number);

/* Stands in for a wait status when the process was not our child. */
#define EXIT_UNKNOWN (-1)

typedef struct {
    char text[80];
} exit_description;

/* "exited with status 1", "was killed by signal 9 (Killed)". */
exit_description process_describe_exit(int wait_status);
