/* The event loop, on libevent. One turn is:
 *
 *     wait -> socket, timer and signal callbacks -> tasks -> each connection's output is written
 *
 * Free whatever was made on a loop before the loop itself. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/task.h"

typedef struct loop loop;
typedef void loop_callback(void *context);

loop *loop_new(void);
void loop_free(loop *l);

/* Turns until loop_stop(), which lets the current turn finish. It may be run again. */
void loop_run(loop *l);
void loop_stop(loop *l);
/* One turn, which waits for an event unless a task is due. */
void loop_turn(loop *l);

/* The clocks, cached. They are read again after each wake-up and each read from a socket, so they
 * are never older than the request in hand, even if the process was paused in mid-turn. */
millis loop_now(loop *l); /* the awake clock (clock.h), which timers also run on */
millis loop_steady(loop *l);
int64_t loop_steady_micros(loop *l);
millis loop_wall(loop *l);

/* How long, in all, the awake clock has stood still. */
millis loop_paused(loop *l);

/* The loop wakes this often. It is also the most that a pause can add to loop_now(). */
void loop_set_pulse(loop *l, millis interval);

/* Calls `callback` from the loop whenever the signal arrives, until the loop is freed. */
void loop_on_signal(loop *l, int signal, loop_callback *callback, void *context);

/* Timers fire once, and never before loop_now() has advanced by `delay`. A callback may start or
 * free its own timer. */
typedef struct timer timer;

timer *timer_new(loop *l, loop_callback *callback, void *context);
void timer_free(timer *t); /* takes NULL */
/* Replaces any earlier start. */
void timer_start(timer *t, millis delay);
void timer_stop(timer *t);
bool timer_running(const timer *t);

/* Has the task run at the end of this turn. One that defers itself runs in the next, which polls
 * the sockets without waiting. */
void loop_defer(loop *l, task *job);
/* The queue that this puts it in. */
task_queue *loop_tasks(loop *l);

/* Spare buffers, so that busy owners need no malloc and idle ones hold no memory. Borrowing does
 * nothing to a buffer that has memory; returning drops the contents and leaves all zeros. */
void loop_borrow_buffer(loop *l, buffer *b);
void loop_return_buffer(loop *l, buffer *b);

/* The rest is for the modules that do I/O. */
#define LOOP_SCRATCH_SIZE (128 * KIB)

struct event_base *loop_events(loop *l);
/* NULL unless the process has a certificate: see tls.h. */
typedef struct tls tls;
tls *loop_tls(const loop *l);
void loop_set_tls(loop *l, tls *credentials);
/* Where every connection reads to. */
char *loop_scratch(loop *l);
/* Like loop_defer(), but after all of those. */
void loop_defer_flush(loop *l, task *job);
/* After each read from a socket. The clocks will be read again. */
void loop_note_input(loop *l);
/* In this turn. */
bool loop_has_had_input(const loop *l);
