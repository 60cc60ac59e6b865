#include "common/net/loop.h"

#include "common/base/alloc.h"
#include "common/log/log.h"

#include <event2/event.h>

enum {
    MOST_SPARE_BUFFERS = 256,
    SPARE_BUFFER_SIZE = 2 * KIB,
    /* A few large buffers stay, so that a run of big values does not fault in fresh pages each
     * time. */
    LARGE_BUFFER = 64 * KIB,
    MOST_LARGE_BYTES = 8 * MIB,
    SPARES_KEPT_FOR = 1000,
    LONG_DELAY = 100,
    COARSE_CLOCK_TICK = 4,
    LONGEST_PULSE = 500,
};

typedef struct {
    buffer buffers[MOST_SPARE_BUFFERS];
    size_t count, bytes;
} buffer_stack;

typedef struct signal_watch {
    struct signal_watch *next;
    struct event *event;
    loop_callback *callback;
    void *context;
} signal_watch;

struct loop {
    struct event_base *events;
    tls *tls;
    signal_watch *signals;
    bool stopping, has_had_input;

    task_queue tasks, flushes;

    int64_t now_micros; /* these two are 0 until they are asked for */
    millis wall;
    awake_clock awake;
    timer *pulse;
    millis pulse_interval;

    buffer_stack spares;
    timer *spare_timer;
    char scratch[LOOP_SCRATCH_SIZE];
};

struct timer {
    loop *loop;
    struct event *event;
    millis due;
    loop_callback *callback;
    void *context;
};

static void *must(void *made) {
    if (!made) {
        log_error("cannot set up the event loop: out of memory or descriptors");
        abort();
    }
    return made;
}

static void log_from_libevent(int severity, const char *message) {
    log_write(severity == EVENT_LOG_ERR ? LOG_LEVEL_ERROR : LOG_LEVEL_DEBUG, "libevent: %s",
              message);
}

static void free_spares(void *context) {
    buffer_stack *spares = context;
    while (spares->count > 0)
        buffer_free(&spares->buffers[--spares->count]);
    spares->bytes = 0;
}

static void pulse(void *context) {
    loop *l = context;
    awake_clock_pulse(&l->awake, loop_steady(l), l->pulse_interval);
    timer_start(l->pulse, l->pulse_interval);
}

void loop_set_pulse(loop *l, millis interval) {
    l->pulse_interval = MIN(interval, LONGEST_PULSE);
    pulse(l);
}

loop *loop_new(void) {
    event_set_log_callback(log_from_libevent);
    struct event_config *config = must(event_config_new());
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV |
                                      EVENT_BASE_FLAG_NO_CACHE_TIME);
    loop *l = xcalloc(1, sizeof *l);
    l->events = must(event_base_new_with_config(config));
    event_config_free(config);
    task_queue_open(&l->tasks);
    task_queue_open(&l->flushes);
    l->spare_timer = timer_new(l, free_spares, &l->spares);
    l->pulse = timer_new(l, pulse, l);
    loop_set_pulse(l, LONGEST_PULSE);
    return l;
}

void loop_free(loop *l) {
    if (!l)
        return;
    while (l->signals) {
        signal_watch *watch = l->signals;
        l->signals = watch->next;
        event_free(watch->event);
        free(watch);
    }
    timer_free(l->pulse);
    timer_free(l->spare_timer);
    free_spares(&l->spares);
    event_base_free(l->events);
    free(l);
}

void loop_defer(loop *l, task *job) {
    task_defer(&l->tasks, job);
}

task_queue *loop_tasks(loop *l) {
    return &l->tasks;
}

void loop_defer_flush(loop *l, task *job) {
    task_defer(&l->flushes, job);
}

static void forget_time(loop *l) {
    l->now_micros = l->wall = 0;
}

void loop_turn(loop *l) {
    l->has_had_input = false;
    bool work_due = !task_queue_is_empty(&l->tasks) || !task_queue_is_empty(&l->flushes);
    forget_time(l);
    event_base_loop(l->events, EVLOOP_ONCE | (work_due ? EVLOOP_NONBLOCK : 0));
    forget_time(l);
    task_queue_run(&l->tasks);
    task_queue_run(&l->flushes);
}

void loop_run(loop *l) {
    while (!l->stopping)
        loop_turn(l);
    l->stopping = false;
}

void loop_stop(loop *l) {
    l->stopping = true;
}

void loop_note_input(loop *l) {
    forget_time(l);
    l->has_had_input = true;
}

bool loop_has_had_input(const loop *l) {
    return l->has_had_input;
}

int64_t loop_steady_micros(loop *l) {
    if (!l->now_micros)
        l->now_micros = clock_steady_micros();
    return l->now_micros;
}

millis loop_steady(loop *l) {
    return loop_steady_micros(l) / 1000;
}

millis loop_now(loop *l) {
    return awake_clock_read(&l->awake, loop_steady(l));
}

millis loop_paused(loop *l) {
    return loop_steady(l) - loop_now(l);
}

millis loop_wall(loop *l) {
    if (!l->wall)
        l->wall = clock_wall();
    return l->wall;
}

static void on_signal(evutil_socket_t number, short what, void *context) {
    (void)number, (void)what;
    signal_watch *watch = context;
    watch->callback(watch->context);
}

void loop_on_signal(loop *l, int signal, loop_callback *callback, void *context) {
    signal_watch *watch = xmalloc(sizeof *watch);
    *watch = (signal_watch){l->signals, must(evsignal_new(l->events, signal, on_signal, watch)),
                            callback, context};
    l->signals = watch;
    event_add(watch->event, NULL);
}

static void on_timer(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    timer *t = context;
    forget_time(t->loop);
    /* libevent counts on a coarser clock, and so can be a few milliseconds early. */
    millis early = t->due - loop_now(t->loop);
    if (early > 0)
        timer_start(t, early);
    else
        t->callback(t->context);
}

timer *timer_new(loop *l, loop_callback *callback, void *context) {
    timer *t = xmalloc(sizeof *t);
    *t = (timer){l, must(evtimer_new(l->events, on_timer, t)), 0, callback, context};
    return t;
}

void timer_free(timer *t) {
    if (!t)
        return;
    event_free(t->event);
    free(t);
}

void timer_start(timer *t, millis delay) {
    delay = MAX(delay, 0);
    t->due = loop_now(t->loop) + delay;
    /* A long timer is better a little late than woken twice: see on_timer(). */
    delay += delay >= LONG_DELAY ? COARSE_CLOCK_TICK : 0;
    event_add(t->event, &(struct timeval){delay / 1000, delay % 1000 * 1000});
}

void timer_stop(timer *t) {
    event_del(t->event);
}

bool timer_running(const timer *t) {
    return evtimer_pending(t->event, NULL);
}

void loop_borrow_buffer(loop *l, buffer *b) {
    if (b->memory)
        return;
    if (l->spares.count == 0) {
        buffer_grow(b, SPARE_BUFFER_SIZE);
        return;
    }
    *b = l->spares.buffers[--l->spares.count];
    l->spares.bytes -= b->capacity;
}

void loop_return_buffer(loop *l, buffer *b) {
    buffer_stack *spares = &l->spares;
    if (!b->memory)
        return;
    if (spares->count == MOST_SPARE_BUFFERS ||
        (b->capacity > LARGE_BUFFER && spares->bytes + b->capacity > MOST_LARGE_BYTES)) {
        buffer_free(b);
        return;
    }
    if (b->capacity > LARGE_BUFFER && !timer_running(l->spare_timer))
        timer_start(l->spare_timer, SPARES_KEPT_FOR);
    buffer_clear(b);
    spares->bytes += b->capacity;
    spares->buffers[spares->count++] = *b;
    *b = (buffer){0};
}

struct event_base *loop_events(loop *l) {
    return l->events;
}

tls *loop_tls(const loop *l) {
    return l->tls;
}

void loop_set_tls(loop *l, tls *credentials) {
    l->tls = credentials;
}

char *loop_scratch(loop *l) {
    return l->scratch;
}
