#include "common/net/background.h"

#include "common/base/alloc.h"
#include "common/base/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

typedef enum {
    JOB_WAITING,
    JOB_RUNNING,
    JOB_FINISHED,
} job_state;

/* Freed by its last call, or by its thread if it has none left by the end. */
typedef struct background_job {
    struct background_job *next;
    background_pool *pool;
    const char *key;
    void *data;
    job_state state;
    background_call *calls;
} job;

struct background_call {
    background_call *next;
    job *job;
    int wake; /* an eventfd, by which the thread reaches the loop */
    struct event *woken;
    background_callback *done;
    void *context;
};

/* Guards every pool, job and list of calls. It is never held across an owner's function. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void job_unlist(job *j) {
    job **link = &j->pool->jobs;
    while (*link != j)
        link = &(*link)->next;
    *link = j->next;
}

static void job_free(job *j) {
    j->pool->release(j->data);
    free(j);
}

/* If there is none, the calling thread no longer counts, and must end. */
static job *job_take(background_pool *pool) {
    pthread_mutex_lock(&lock);
    job *j = pool->jobs;
    while (j && j->state != JOB_WAITING)
        j = j->next;
    if (j)
        j->state = JOB_RUNNING;
    else
        pool->threads--;
    pthread_mutex_unlock(&lock);
    return j;
}

static void job_finish(job *j) {
    pthread_mutex_lock(&lock);
    j->state = JOB_FINISHED;
    job_unlist(j);
    bool abandoned = !j->calls;
    for (const background_call *call = j->calls; call; call = call->next)
        eventfd_write(call->wake, 1);
    pthread_mutex_unlock(&lock);
    if (abandoned)
        job_free(j);
}

static void *work(void *argument) {
    background_pool *pool = argument;
    for (job *j; (j = job_take(pool));) {
        pool->run(j->data);
        job_finish(j);
    }
    return NULL;
}

/* With the lock held. NULL if there is no thread to run a new job. */
static job *job_find_or_add(background_pool *pool, const char *key, void *data) {
    job **link = &pool->jobs;
    for (; *link; link = &(*link)->next)
        if (key && (*link)->key && strcmp(key, (*link)->key) == 0)
            return *link;
    if (pool->threads < pool->most_threads && thread_start_helper(work, pool))
        pool->threads++;
    if (pool->threads == 0)
        return NULL;
    *link = xmalloc(sizeof **link);
    **link = (job){.pool = pool, .key = key, .data = data};
    return *link;
}

static void on_woken(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    background_call *call = context;
    /* Taking the lock makes what the thread wrote visible here. */
    pthread_mutex_lock(&lock);
    void *data = call->job->data;
    pthread_mutex_unlock(&lock);
    call->done(call->context, data);
    background_cancel(call);
}

background_call *background_start(loop *l, background_pool *pool, const char *key, void *data,
                                  background_callback *done, void *context) {
    int wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake < 0)
        return NULL;
    background_call *call = xmalloc(sizeof *call);
    pthread_mutex_lock(&lock);
    job *j = job_find_or_add(pool, key, data);
    if (j) {
        *call = (background_call){j->calls, j, wake, .done = done, .context = context};
        j->calls = call;
    }
    pthread_mutex_unlock(&lock);
    if (!j) {
        close(wake);
        free(call);
        errno = EAGAIN;
        return NULL;
    }
    if (j->data != data)
        pool->release(data);
    call->woken = event_new(loop_events(l), wake, EV_READ, on_woken, call);
    event_add(call->woken, NULL);
    return call;
}

void background_cancel(background_call *call) {
    if (!call)
        return;
    job *j = call->job;
    pthread_mutex_lock(&lock);
    background_call **link = &j->calls;
    while (*link != call)
        link = &(*link)->next;
    *link = call->next;
    bool unused = !j->calls && j->state != JOB_RUNNING;
    if (unused && j->state == JOB_WAITING)
        job_unlist(j);
    pthread_mutex_unlock(&lock);
    if (unused)
        job_free(j);
    event_free(call->woken);
    close(call->wake);
    free(call);
}
