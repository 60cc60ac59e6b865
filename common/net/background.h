/* Blocking calls, kept off the loop: a job runs on a helper thread, and the loop is called back.
 *
 * Each kind of job has a pool, so that one kind cannot hold up another. Threads last only while
 * there is work, and nothing ever waits for one, so a job that is stuck does not delay the exit. */
#pragma once

#include "common/net/loop.h"

/* Static, since its threads may outlive any owner. The owner sets the first three fields. */
typedef struct {
    void (*run)(void *data);     /* on a helper thread, so it must touch nothing but `data` */
    void (*release)(void *data); /* once, on any thread, when nobody needs `data` any more */
    unsigned most_threads;       /* further jobs wait their turn */

    unsigned threads;
    struct background_job *jobs; /* waiting or running, oldest first */
} background_pool;

typedef struct background_call background_call;

/* `data` is borrowed. The call is over by then, and must not be cancelled. */
typedef void background_callback(void *context, void *data);

/* Takes over `data`, and calls `done` once, from the loop. NULL, with errno set and `data` still
 * the caller's, if the process is out of descriptors or threads.
 *
 * Calls with equal keys share the job that is under way, and its data, so that repeating a job that
 * is stuck takes no further thread. `key` lives as long as `data`, or is NULL to share nothing. */
background_call *background_start(loop *l, background_pool *pool, const char *key, void *data,
                                  background_callback *done, void *context);

/* `done` will not be called. A job that has begun runs to its end. Takes NULL. */
void background_cancel(background_call *call);
