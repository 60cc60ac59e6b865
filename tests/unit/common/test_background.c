#include "common/net/background.h"
#include "tests/unit/common/support.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

typedef struct {
    atomic_bool held, began, released, takes_signals;
} job;

static void run(void *data) {
    job *j = data;
    sigset_t blocked;
    pthread_sigmask(SIG_SETMASK, NULL, &blocked);
    j->takes_signals = !sigismember(&blocked, SIGTERM);
    j->began = true;
    while (j->held)
        usleep(1000);
}

static void release(void *data) {
    job *j = data;
    j->released = true;
}

static void note(void *context, void *data) {
    *(job **)context = data;
}

static background_pool pool = {run, release, .most_threads = 2};
static background_pool other_pool = {run, release, .most_threads = 1};

START_TEST(full_pool_holds_up_its_own_jobs_and_no_others) {
    loop *l = loop_new();
    job jobs[4] = {{.held = true}, {.held = true}};
    job *done[4] = {0};
    for (int i = 0; i < 4; i++)
        background_start(l, i < 3 ? &pool : &other_pool, NULL, &jobs[i], note, &done[i]);
    TURN_UNTIL(l, done[3] && jobs[0].began && jobs[1].began);
    settle(l);
    ck_assert(!jobs[2].began && jobs[3].released && !jobs[3].takes_signals);
    jobs[0].held = jobs[1].held = false;
    TURN_UNTIL(l, done[0] && done[1] && done[2]);
    loop_free(l);
}

START_TEST(calls_with_one_key_share_a_job_even_after_its_first_caller_has_gone) {
    loop *l = loop_new();
    job jobs[3] = {{.held = true}};
    job *done[3] = {0};
    background_call *first = background_start(l, &pool, "key", &jobs[0], note, &done[0]);
    TURN_UNTIL(l, jobs[0].began);
    background_cancel(first);
    for (int i = 1; i < 3; i++)
        background_start(l, &pool, "key", &jobs[i], note, &done[i]);
    jobs[0].held = false;
    TURN_UNTIL(l, done[1] && done[2]);
    ck_assert(!done[0] && done[1] == jobs && done[2] == jobs && !jobs[1].began && !jobs[2].began);
    ck_assert(jobs[0].released && jobs[1].released && jobs[2].released);
    loop_free(l);
}

START_TEST(cancelled_job_never_begins_or_else_may_outlive_its_loop) {
    loop *l = loop_new();
    job running = {.held = true};
    job waiting = {0};
    background_call *first = background_start(l, &other_pool, NULL, &running, note, NULL);
    background_call *second = background_start(l, &other_pool, NULL, &waiting, note, NULL);
    TURN_UNTIL(l, running.began);
    background_cancel(first);
    background_cancel(second);
    loop_free(l);
    ck_assert(waiting.released && !running.released);
    running.held = false;
    while (!running.released)
        usleep(1000);
    ck_assert(!waiting.began);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, full_pool_holds_up_its_own_jobs_and_no_others);
    tcase_add_test(tests, calls_with_one_key_share_a_job_even_after_its_first_caller_has_gone);
    tcase_add_test(tests, cancelled_job_never_begins_or_else_may_outlive_its_loop);
}
