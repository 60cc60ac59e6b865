#include "common/log/output.h"

#include "common/base/clock.h"
#include "common/base/thread.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <time.h>
#include <unistd.h>

enum {
    QUEUE_SIZE = 256 * KIB,
    MICROS_PER_SECOND = 1000000,
    PATIENCE_MICROS = 20000, /* in each second */
    FLUSH_MICROS = MICROS_PER_SECOND,
};

typedef struct {
    /* Others only append, so the thread can write from the front without the lock. */
    char bytes[QUEUE_SIZE];
    size_t start, end;
    bool has_thread;
    bool overflowed; /* it takes no more until it is empty, so that there is one gap, not many */
    uint64_t dropped, reported;
    int64_t second_began, waited;
} queue;

static struct {
    output_gap_writer *describe_gap; /* NULL before the start */
    pthread_mutex_t lock;
    pthread_cond_t thread_ended;
    queue queues[2];
} output;

static int descriptor_of(const queue *q) {
    return q == &output.queues[OUTPUT_STDERR] ? STDERR_FILENO : STDOUT_FILENO;
}

static uint64_t count_lines(slice text) {
    uint64_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += text.data[i] == '\n';
    return count;
}

static bool write_all(int fd, slice text) {
    while (text.size > 0) {
        ssize_t size = write(fd, text.data, text.size);
        if (size > 0)
            text = (slice){text.data + size, text.size - (size_t)size};
        else if (size < 0 && errno == EAGAIN) /* another process has made it non-blocking */
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (size == 0 || errno != EINTR)
            return false;
    }
    return true;
}

static bool write_unlocked(const queue *q, slice text) {
    pthread_mutex_unlock(&output.lock);
    bool written = write_all(descriptor_of(q), text);
    pthread_mutex_lock(&output.lock);
    return written;
}

/* As many whole lines as a pipe takes in one piece, or else one longer line. */
static slice next_lines(const queue *q) {
    slice all = {q->bytes + q->start, q->end - q->start};
    const char *last = memrchr(all.data, '\n', MIN(all.size, PIPE_BUF));
    if (!last)
        last = memchr(all.data, '\n', all.size);
    return last ? (slice){all.data, (size_t)(last + 1 - all.data)} : all;
}

static bool write_next_lines(queue *q) {
    slice lines = next_lines(q);
    bool written = write_unlocked(q, lines);
    if (!written)
        q->dropped += count_lines(lines);
    q->start += lines.size;
    if (q->start >= q->end - q->start) {
        memmove(q->bytes, q->bytes + q->start, q->end - q->start);
        q->end -= q->start;
        q->start = 0;
    }
    q->overflowed &= q->end > 0;
    return written;
}

static bool report_gap(queue *q) {
    uint64_t dropped = q->dropped;
    buffer line = {0};
    output.describe_gap(&line, dropped - q->reported);
    bool written = write_unlocked(q, buffer_slice(&line));
    if (written)
        q->reported = dropped;
    buffer_free(&line);
    return written;
}

static void *drain(void *argument) {
    queue *q = argument;
    pthread_mutex_lock(&output.lock);
    for (bool flowing = false;;) {
        if (q->end > 0)
            flowing = write_next_lines(q);
        else if (flowing && q->reported < q->dropped && descriptor_of(q) == STDERR_FILENO)
            flowing = report_gap(q);
        else
            break;
    }
    q->has_thread = false;
    pthread_cond_broadcast(&output.thread_ended);
    pthread_mutex_unlock(&output.lock);
    return NULL;
}

/* With the lock held. If no thread can be had now, the lines stay for the next try. */
static void send_queued(queue *q, int64_t patience_micros) {
    if (!q->has_thread && q->end > 0)
        q->has_thread = thread_start_helper(drain, q);
    if (patience_micros <= 0)
        return;
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    int64_t micros = until.tv_nsec / 1000 + patience_micros;
    until.tv_sec += micros / MICROS_PER_SECOND;
    until.tv_nsec = micros % MICROS_PER_SECOND * 1000;
    while (q->has_thread && pthread_cond_timedwait(&output.thread_ended, &output.lock, &until) == 0)
        continue;
}

void output_start(output_gap_writer *describe_gap) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&output.thread_ended, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&output.lock, NULL);
    output.describe_gap = describe_gap;
}

static void enqueue(queue *q, slice lines) {
    if (q->overflowed || lines.size > QUEUE_SIZE - q->end) {
        q->overflowed = q->end > 0;
        q->dropped += count_lines(lines);
        return;
    }
    memcpy(q->bytes + q->end, lines.data, lines.size);
    q->end += lines.size;
}

void output_write(output_stream stream, slice lines) {
    queue *q = &output.queues[stream];
    if (!output.describe_gap) {
        write_all(descriptor_of(q), lines);
        return;
    }
    pthread_mutex_lock(&output.lock);
    enqueue(q, lines);
    int64_t began = clock_steady_micros();
    if (began - q->second_began >= MICROS_PER_SECOND) {
        q->second_began = began;
        q->waited = 0;
    }
    send_queued(q, q->overflowed ? 0 : PATIENCE_MICROS - q->waited);
    q->waited += clock_steady_micros() - began;
    pthread_mutex_unlock(&output.lock);
}

void output_flush(void) {
    if (!output.describe_gap)
        return;
    int64_t deadline = clock_steady_micros() + FLUSH_MICROS;
    pthread_mutex_lock(&output.lock);
    send_queued(&output.queues[OUTPUT_STDERR], FLUSH_MICROS);
    send_queued(&output.queues[OUTPUT_STDOUT], deadline - clock_steady_micros());
    pthread_mutex_unlock(&output.lock);
}

uint64_t output_dropped_lines(output_stream stream) {
    if (!output.describe_gap)
        return 0;
    pthread_mutex_lock(&output.lock);
    uint64_t dropped = output.queues[stream].dropped;
    pthread_mutex_unlock(&output.lock);
    return dropped;
}
