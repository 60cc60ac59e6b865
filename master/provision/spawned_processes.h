/* The processes that this master spawned or adopted: it records them, sees them exit, and ends
 * them. What they are for is the business of node_supply and balancer_pool. */
#pragma once

#include "common/net/loop.h"
#include "master/provision/launch.h"

typedef struct children children;

typedef struct child {
    child_record record;
    millis born;        /* when it was spawned or adopted; 0 if it had joined by then */
    bool elsewhere;     /* another machine's: kept in the record, but out of reach */
    bool joined;        /* it has been seen in the ring */
    millis last_listed; /* when it was last seen there, and not as exited */
    bool ending;        /* it has been told to exit */

    /* The rest is this module's. */
    children *family;
    struct child *next;
    int gate; /* -1 once it is open */
    bool described;
    struct event *watch; /* for an adopted one, whose exit brings no SIGCHLD */
    bool polled;         /* adopted, where the kernel offers no such watch */
    timer *last_resort;
} child;

/* Called just before the child is freed, and must not end others. The status may be EXIT_UNKNOWN.
 */
typedef void child_exit_callback(void *context, const child *child, int wait_status);

children *children_new(loop *loop, child_exit_callback *exited, void *context);
/* Leaves the processes running, except those whose gate is still shut. */
void children_free(children *family);

/* The process waits until children_recorded(). */
bool children_spawn(children *family, const launch *what, failure *why);
child *children_adopt(children *family, const child_record *stored, bool elsewhere);

child *children_first(const children *family);
child *children_find(const children *family, uint64_t ticket); /* NULL if there is none */

/* Whether children_describe() has something new to say. */
bool children_changed(const children *family);
void children_describe(children *family, record *state);
/* The last description is stored. */
void children_recorded(children *family);

/* What waitpid() reported. A pid that is no child's is ignored. */
void children_reaped(children *family, uint32_t pid, int wait_status);
/* Looks for exits that nothing announces. Call it now and then. */
void children_poll(children *family);

/* Asks it to exit at once, and kills it if it does not. One that is elsewhere is only dropped, with
 * no callback, and freed before this returns. */
void child_end(child *child);
