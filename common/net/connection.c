#include "common/net/connection.h"

#include "common/base/alloc.h"
#include "common/base/scan.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    LARGEST_READ = 1 * MIB,
    /* From this size on, a copy costs more than a system call of its own. */
    WRITE_THROUGH_SIZE = 32 * KIB,
    /* How long a finished connection discards input: until the peer is quiet, and at the most. */
    LINGER_QUIET = 2000,
    LINGER_LONGEST = 10000,
    FINISH_PATIENCE = 30000,
};

typedef enum {
    OPEN,
    FINISHING, /* sending the last of the output */
    LINGERING, /* our side is shut; waiting for the peer's */
    CLOSED,    /* to be freed once the callback in progress returns */
} connection_state;

struct connection {
    loop *loop;
    int fd;
    connection_state state;
    const connection_handlers *handlers;
    void *context;

    buffer input, output;
    struct event readable, writable;
    loop_task offer, flush;
    bool reading; /* `readable` is added */
    bool blocked; /* `writable` is added */
    bool paused, expecting, in_callback;
    bool peer_ended, end_reported;
    bool wrote_through;  /* since the last flush */
    size_t message_size; /* of the unfinished message in `input`, if the owner has said */

    millis patience;
    millis waiting_since; /* the last progress; 0 while not waiting on the peer */
    millis linger_until;
    int kernel_unsent; /* when last looked at, while blocked */
    timer *watchdog;   /* made at the first wait, which most connections never have */
};

void socket_tune(int fd) {
    static const struct {
        int level, name, value;
    } settings[] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},   {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, 60}, {IPPROTO_TCP, TCP_KEEPINTVL, 10},
        {IPPROTO_TCP, TCP_KEEPCNT, 3},
    };
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        setsockopt(fd, settings[i].level, settings[i].name, &settings[i].value, sizeof(int));
}

static void destroy(connection *c) {
    event_del(&c->readable);
    event_del(&c->writable);
    close(c->fd);
    loop_cancel(&c->offer);
    loop_cancel(&c->flush);
    timer_free(c->watchdog);
    loop_return_buffer(c->loop, &c->input);
    loop_return_buffer(c->loop, &c->output);
    free(c);
}

static void fail_connection(connection *c, const char *reason) {
    if (c->state == CLOSED)
        return;
    c->state = CLOSED;
    c->handlers->closed(c->context, reason);
}

static void set_reading(connection *c, bool reading) {
    if (reading == c->reading)
        return;
    c->reading = reading;
    if (reading)
        event_add(&c->readable, NULL);
    else
        event_del(&c->readable);
}

static int kernel_queue(const connection *c, unsigned long which) {
    int bytes = 0;
    ioctl(c->fd, which, &bytes);
    return bytes;
}

static void set_blocked(connection *c, bool blocked) {
    if (blocked)
        c->kernel_unsent = kernel_queue(c, SIOCOUTQ);
    if (blocked == c->blocked)
        return;
    c->blocked = blocked;
    if (blocked)
        event_add(&c->writable, NULL);
    else
        event_del(&c->writable);
}

/* Patience */

static bool awaits_input(const connection *c) {
    if (c->state != OPEN)
        return c->state == LINGERING;
    return !c->paused && !c->peer_ended && (c->expecting || buffer_size(&c->input) > 0);
}

static void note_progress(connection *c) {
    if (c->waiting_since)
        c->waiting_since = loop_now(c->loop);
}

static void on_watchdog(void *context);

static void update_watchdog(connection *c) {
    if (c->patience == 0 || !(c->blocked || awaits_input(c))) {
        c->waiting_since = 0;
        return;
    }
    if (!c->waiting_since)
        c->waiting_since = loop_now(c->loop);
    if (!c->watchdog)
        c->watchdog = timer_new(c->loop, on_watchdog, c);
    if (!timer_running(c->watchdog))
        timer_start(c->watchdog, c->waiting_since + c->patience - loop_now(c->loop));
}

/* Ends every callback from the loop. */
static void settle(connection *c) {
    c->in_callback = false;
    if (c->state == CLOSED)
        destroy(c);
    else
        update_watchdog(c);
}

/* Progress that no event has reported: this process may have been the one that stood still, and a
 * socket turns writable only after a large part of its queue has gone. */
static bool kernel_saw_progress(connection *c) {
    if (c->state == OPEN && awaits_input(c) && kernel_queue(c, SIOCINQ) > 0)
        return true;
    int before = c->kernel_unsent;
    c->kernel_unsent = kernel_queue(c, SIOCOUTQ);
    return c->blocked && c->kernel_unsent < before;
}

static void on_watchdog(void *context) {
    connection *c = context;
    c->in_callback = true;
    if (c->waiting_since && loop_now(c->loop) - c->waiting_since >= c->patience) {
        if (kernel_saw_progress(c))
            note_progress(c);
        else
            fail_connection(c, "timed out");
    }
    settle(c);
}

/* Input */

static bool is_listening(const connection *c) {
    return c->state == OPEN && !c->paused;
}

static void offer_leftovers(connection *c) {
    if (buffer_size(&c->input) == 0)
        return;
    buffer_consume(&c->input, c->handlers->received(c->context, buffer_slice(&c->input)));
    if (buffer_size(&c->input) == 0)
        loop_return_buffer(c->loop, &c->input);
}

static void offer_scratch(connection *c, slice input) {
    size_t used = c->handlers->received(c->context, input);
    if (used == input.size || c->state != OPEN)
        return;
    loop_borrow_buffer(c->loop, &c->input);
    buffer_append(&c->input, input.data + used, input.size - used);
}

static void report_end(connection *c) {
    bool more_to_offer = c->offer.next != NULL;
    if (!c->peer_ended || c->end_reported || !is_listening(c) || more_to_offer)
        return;
    c->end_reported = true;
    if (c->handlers->ended)
        c->handlers->ended(c->context);
    else
        fail_connection(c, "closed by the peer");
}

static void on_offer(void *context) {
    connection *c = context;
    c->in_callback = true;
    if (is_listening(c)) {
        offer_leftovers(c);
        report_end(c);
    }
    /* Only once the leftovers have been worked off, or a fast sender could pile them up. */
    if (is_listening(c) && !c->offer.next)
        set_reading(c, !c->peer_ended);
    settle(c);
}

static void take_end(connection *c) {
    c->peer_ended = true;
    set_reading(c, false);
    if (c->state == LINGERING)
        fail_connection(c, "finished");
    else
        report_end(c);
}

static void read_some(connection *c) {
    /* The room grows with what has really arrived, never with a size that the peer announced. */
    size_t kept = c->state == OPEN ? buffer_size(&c->input) : 0;
    bool in_place = kept >= LOOP_SCRATCH_SIZE / 4;
    size_t room = in_place ? MIN(MAX(kept, LOOP_SCRATCH_SIZE), LARGEST_READ) : LOOP_SCRATCH_SIZE;
    /* To read past a large message would mean moving the next one to the front afterwards. */
    if (in_place && c->message_size > kept)
        room = MIN(LARGEST_READ, c->message_size - kept);
    char *into = in_place ? buffer_reserve(&c->input, room) : loop_scratch(c->loop);
    ssize_t size = recv(c->fd, into, room, 0);
    loop_forget_time(c->loop);
    if (size <= 0) {
        if (size == 0)
            take_end(c);
        else if (errno != EAGAIN && errno != EINTR)
            fail_connection(c, strerror(errno));
        return;
    }
    if (c->state != OPEN) {
        if (c->state == LINGERING && loop_now(c->loop) < c->linger_until)
            note_progress(c);
        return;
    }
    note_progress(c);
    if (kept == 0) {
        offer_scratch(c, (slice){into, (size_t)size});
        return;
    }
    if (in_place)
        buffer_commit(&c->input, (size_t)size);
    else
        buffer_append(&c->input, into, (size_t)size);
    offer_leftovers(c);
}

static void on_readable(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    connection *c = context;
    c->in_callback = true;
    /* A pause takes effect here, so one that ends before more input comes costs no system call. */
    if (c->state == OPEN && c->paused)
        set_reading(c, false);
    else if (c->state != OPEN || !c->offer.next || buffer_size(&c->input) == 0)
        read_some(c);
    settle(c);
}

/* Output */

static ssize_t send_output(const connection *c) {
    return send(c->fd, buffer_data(&c->output), buffer_size(&c->output), MSG_NOSIGNAL);
}

static void begin_lingering(connection *c) {
    if (c->peer_ended || shutdown(c->fd, SHUT_WR) != 0) {
        fail_connection(c, "finished");
        return;
    }
    c->state = LINGERING;
    c->linger_until = loop_now(c->loop) + LINGER_LONGEST;
    c->waiting_since = 0;
    connection_set_patience(c, LINGER_QUIET);
}

static void write_some(connection *c) {
    bool had_output = buffer_size(&c->output) > 0 || c->wrote_through;
    c->wrote_through = false;
    ssize_t sent = buffer_size(&c->output) > 0 ? send_output(c) : 0;
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        fail_connection(c, strerror(errno));
        return;
    }
    if (sent > 0) {
        buffer_consume(&c->output, (size_t)sent);
        if (c->blocked)
            note_progress(c);
    }
    set_blocked(c, buffer_size(&c->output) > 0);
    if (c->blocked)
        return;
    loop_return_buffer(c->loop, &c->output);
    if (c->state == FINISHING)
        begin_lingering(c);
    else if (c->state == OPEN && had_output && c->handlers->drained)
        c->handlers->drained(c->context);
}

static void on_flush(void *context) {
    connection *c = context;
    c->in_callback = true;
    write_some(c);
    settle(c);
}

static void on_writable(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    on_flush(context);
}

static void schedule_flush(connection *c) {
    if (!c->blocked)
        loop_defer_flush(c->loop, &c->flush);
}

/* The owner's side */

connection *connection_new(loop *l, int fd, const connection_handlers *handlers, void *context) {
    connection *c = xmalloc(sizeof *c);
    *c = (connection){
        .loop = l,
        .fd = fd,
        .handlers = handlers,
        .context = context,
        .offer = {.run = on_offer, .context = c},
        .flush = {.run = on_flush, .context = c},
    };
    event_assign(&c->readable, loop_events(l), fd, EV_READ | EV_PERSIST, on_readable, c);
    event_assign(&c->writable, loop_events(l), fd, EV_WRITE | EV_PERSIST, on_writable, c);
    set_reading(c, true);
    return c;
}

void connection_close(connection *c) {
    if (c->state != CLOSED && buffer_size(&c->output) > 0)
        send_output(c);
    c->state = CLOSED;
    if (!c->in_callback)
        destroy(c);
}

void connection_finish(connection *c) {
    if (c->state != OPEN)
        return;
    c->state = FINISHING;
    /* A peer may not read our answer until it has sent all of its request. */
    set_reading(c, !c->peer_ended);
    schedule_flush(c);
    if (c->patience == 0)
        connection_set_patience(c, FINISH_PATIENCE);
}

buffer *connection_output(connection *c) {
    loop_borrow_buffer(c->loop, &c->output);
    schedule_flush(c);
    return &c->output;
}

void connection_write(connection *c, slice bytes) {
    buffer *output = connection_output(c);
    size_t queued = buffer_size(output);
    size_t sent = 0;
    if (bytes.size >= WRITE_THROUGH_SIZE && !c->blocked && c->state == OPEN) {
        struct iovec parts[] = {{buffer_data(output), queued}, {(char *)bytes.data, bytes.size}};
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
        ssize_t result = sendmsg(c->fd, &message, MSG_NOSIGNAL);
        sent = result > 0 ? (size_t)result : 0; /* the flush meets any error again */
        c->wrote_through = true;
    }
    size_t from_queue = MIN(sent, queued);
    buffer_consume(output, from_queue);
    buffer_append_slice(output, slice_after(bytes, sent - from_queue));
}

void connection_expect_message(connection *c, size_t size) {
    c->message_size = size;
}

size_t connection_unsent(const connection *c) {
    return buffer_size(&c->output);
}

static void reconsider_waiting(connection *c) {
    if (!c->in_callback)
        update_watchdog(c);
}

void connection_pause(connection *c) {
    c->paused = true;
    reconsider_waiting(c);
}

void connection_resume(connection *c) {
    if (!c->paused)
        return;
    c->paused = false;
    loop_defer(c->loop, &c->offer);
}

void connection_set_patience(connection *c, millis patience) {
    if (patience == c->patience)
        return;
    c->patience = patience;
    if (patience == 0)
        c->waiting_since = 0;
    else if (c->watchdog)
        timer_stop(c->watchdog);
    reconsider_waiting(c);
}

void connection_expect_input(connection *c, bool expected) {
    c->expecting = expected;
    reconsider_waiting(c);
}

void connection_hand_over(connection *c, const connection_handlers *handlers, void *context) {
    c->handlers = handlers;
    c->context = context;
    c->paused = c->expecting = c->end_reported = false;
    connection_set_patience(c, 0);
    loop_defer(c->loop, &c->offer);
}
