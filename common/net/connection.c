#include "common/net/connection.h"

#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/net/handshakes.h"
#include "common/net/read_budget.h"
#include "common/net/socket.h"
#include "common/net/watchdog.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <poll.h>

enum {
    LARGEST_READ = 1 * MIB,
    /* From this size on, a copy costs more than a system call of its own. */
    WRITE_THROUGH_SIZE = 32 * KIB,
    CORKED_SIZE = 16 * KIB,
    CORKED_TIME = 2,
    GATHERING_MICROS = 1000,
    /* How long a finished connection discards input: until the peer is quiet, and at the most. */
    LINGER_QUIET = 2000,
    LINGER_LONGEST = 10000,
    FINISH_PATIENCE = 30000,
    CROSSED_REST = 5,
    STANDSTILL = 100, /* of its output, after which a peer is taken not to be reading */
};

typedef enum {
    OPEN,
    FINISHING, /* sending the last of the output */
    LINGERING, /* our side is shut; waiting for the peer's */
    CLOSED,    /* to be freed once the callback in progress returns */
} connection_state;

/* Of the output since the last write. */
typedef enum {
    CORK_NONE,
    CORK_IN,
    CORK_OUT, /* some of it must not wait */
} cork_state;

/* What a connection under a budget has besides. */
typedef struct {
    meter meter;
    timer *timer; /* made when it first waits on its peer, while it is paused or holds room */
    bool may_read_ahead;
    bool output_stands; /* the peer took none of it between the last two looks */
    uint64_t taken;     /* by the peer, at the last look; a peer that reads needs no read-ahead */
    bool starved;       /* it waits for room, and does not read */
    bool crowded_out;   /* it discards its input */
} metering;

struct connection {
    loop *loop;
    transport transport;
    connection_state state;
    const connection_handlers *handlers;
    void *context;

    buffer input;
    blob *shared_input; /* what `input` was, until the callback in progress returns */
    rope output;
    uint64_t bytes_read, bytes_written;
    metering *metering;
    struct event readable, writable;
    task offer, flush;
    task read_on;   /* for input that waits inside TLS */
    timer *crossed; /* while it runs, neither event is added; made when first needed */
    bool reading;   /* `readable` is added */
    bool blocked;   /* `writable` is added */
    bool paused, expecting, in_callback;
    bool peer_ended, end_reported;
    bool wrote_through; /* since the last flush */
    bool gathers;
    int64_t gathering_since; /* 0 unless its output is waiting for that */
    cork_state cork;
    timer *cork_timer;   /* made when output first waits */
    size_t message_size; /* of the unfinished message in `input`, if the owner has said */

    watchdog watchdog;
    millis linger_until;
    size_t kernel_unsent; /* when last looked at, while blocked */
};

static void destroy(connection *c) {
    event_del(&c->readable);
    event_del(&c->writable);
    transport_close(&c->transport);
    task_cancel(&c->read_on);
    timer_free(c->crossed);
    task_cancel(&c->offer);
    task_cancel(&c->flush);
    watchdog_free(&c->watchdog);
    timer_free(c->cork_timer);
    loop_return_buffer(c->loop, &c->input);
    rope_clear(&c->output);
    loop_return_buffer(c->loop, &c->output.own);
    if (c->metering) {
        meter_close(&c->metering->meter);
        timer_free(c->metering->timer);
        free(c->metering);
    }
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

static bool discards_input(const connection *c) {
    return c->state != OPEN || (c->metering && c->metering->crowded_out);
}

static bool is_starved(const connection *c) {
    return c->metering && c->metering->starved;
}

static bool may_read_ahead(const connection *c) {
    return c->paused && c->blocked && c->metering && c->metering->may_read_ahead;
}

static bool reads_ahead(const connection *c) {
    return may_read_ahead(c) && c->metering->output_stands;
}

static void set_blocked(connection *c, bool blocked) {
    if (blocked)
        c->kernel_unsent = socket_unsent(c->transport.fd);
    if (blocked == c->blocked)
        return;
    c->blocked = blocked;
    if (blocked)
        event_add(&c->writable, NULL);
    else
        event_del(&c->writable);
}

static void on_crossed_timer(void *context) {
    connection *c = context;
    if (c->reading) {
        event_add(&c->readable, NULL);
        loop_defer(c->loop, &c->read_on);
    }
    if (c->blocked)
        event_add(&c->writable, NULL);
}

/* After a call that has failed. Whether the connection lives. */
static bool survives(connection *c, int error) {
    if (error != EAGAIN && error != EINTR && error != TRANSPORT_CROSSED) {
        fail_connection(c, strerror(error));
        return false;
    }
    /* It is too rare to watch for, and meanwhile the socket would wake us in vain without end. */
    if (error == TRANSPORT_CROSSED) {
        event_del(&c->readable);
        event_del(&c->writable);
        c->crossed = c->crossed ? c->crossed : timer_new(c->loop, on_crossed_timer, c);
        timer_start(c->crossed, CROSSED_REST);
    }
    return true;
}

/* A buffer from the loop's spares may be far larger than what waits in it. */
static void shrink_to_fit(buffer *b) {
    if (b->capacity > 4 * KIB && b->capacity / 4 > buffer_size(b))
        buffer_refit(b, buffer_size(b));
}

/* Patience */

static bool awaits_input(const connection *c) {
    if (c->state != OPEN)
        return c->state == LINGERING;
    return !c->paused && !c->peer_ended && !is_starved(c) &&
           (c->expecting || buffer_size(&c->input) > 0);
}

static void update_watchdog(connection *c) {
    watchdog_update(&c->watchdog, c->blocked || awaits_input(c));
}

static loop_callback on_meter_timer;

static bool keeps_room_waiting(const connection *c) {
    const metering *m = c->metering;
    bool gathers = m->meter.gathered > 0 && !c->paused && !m->starved;
    return (c->blocked || awaits_input(c) || gathers) && account_holdings(&m->meter.account) > 0;
}

static void update_metering(connection *c) {
    metering *m = c->metering;
    if (reads_ahead(c) && !m->starved)
        set_reading(c, !c->peer_ended);
    if (!keeps_room_waiting(c)) {
        m->meter.good_until = 0;
        if (!may_read_ahead(c))
            return;
    }
    if (!m->timer)
        m->timer = timer_new(c->loop, on_meter_timer, c);
    if (!timer_running(m->timer))
        timer_start(m->timer, may_read_ahead(c) && !m->output_stands ? STANDSTILL : METER_INTERVAL);
}

/* Ends every callback from the loop. */
static void settle(connection *c) {
    c->in_callback = false;
    if (c->state == CLOSED) {
        destroy(c);
        return;
    }
    update_watchdog(c);
    if (c->metering)
        update_metering(c);
    if (c->transport.has_input && c->reading && !(c->crossed && timer_running(c->crossed)))
        loop_defer(c->loop, &c->read_on);
}

/* Input can be given up with an explanation. Output cannot, as the explanation would follow it. */
static void crowd_out(connection *c) {
    metering *m = c->metering;
    m->meter.account.budget->closed += !m->crowded_out;
    if (discards_input(c) || m->meter.input.bytes == 0) {
        fail_connection(c, "it held memory that others needed");
        return;
    }
    m->crowded_out = true;
    m->starved = c->expecting = false;
    m->meter.gathered = 0;
    m->meter.good_until = 0;
    buffer_free(&c->input);
    meter_settle(&m->meter, 0);
    set_reading(c, !c->peer_ended);
    c->handlers->crowded_out(c->context);
}

static void on_meter_timer(void *context) {
    connection *c = context;
    c->in_callback = true;
    metering *m = c->metering;
    /* The kernel counts what TLS has added too. */
    uint64_t taken = c->bytes_written - MIN(socket_unsent(c->transport.fd), c->bytes_written);
    m->output_stands = c->blocked && taken == m->taken;
    m->taken = taken;
    if (keeps_room_waiting(c) && meter_trickles(&m->meter, loop_now(c->loop), c->bytes_read + taken,
                                                MAX(buffer_size(&c->input), c->message_size)))
        crowd_out(c);
    settle(c);
}

/* Progress that no event has reported: this process may have been the one that stood still, and a
 * socket turns writable only after a large part of its queue has gone. */
static bool kernel_saw_progress(connection *c) {
    if (c->state == OPEN && awaits_input(c) && socket_unread(c->transport.fd) > 0)
        return true;
    size_t before = c->kernel_unsent;
    c->kernel_unsent = socket_unsent(c->transport.fd);
    return c->blocked && c->kernel_unsent < before;
}

static void on_watchdog(void *context) {
    connection *c = context;
    c->in_callback = true;
    if (watchdog_has_expired(&c->watchdog)) {
        if (kernel_saw_progress(c))
            watchdog_note_progress(&c->watchdog);
        else
            fail_connection(c, "timed out");
    }
    settle(c);
}

/* Input */

static bool is_listening(const connection *c) {
    return c->state == OPEN && !c->paused;
}

/* `input` is the loop's scratch buffer, or else all of `c->input`. */
static void offer(connection *c, slice input) {
    bool was_kept = buffer_size(&c->input) > 0;
    c->message_size = 0;
    size_t used = c->handlers->received(c->context, input);
    if (was_kept && !c->shared_input) {
        buffer_consume_and_shed(&c->input, used);
    } else if (used < input.size && c->state == OPEN) {
        loop_borrow_buffer(c->loop, &c->input);
        buffer_append_slice(&c->input, slice_after(input, used));
    }
    blob_release(c->shared_input);
    c->shared_input = NULL;
    if (buffer_size(&c->input) == 0)
        loop_return_buffer(c->loop, &c->input);
    if (!c->metering || used == 0)
        return;
    meter_settle(&c->metering->meter, buffer_size(&c->input));
    if (c->metering->starved)
        loop_defer(c->loop, &c->offer);
    if (c->message_size <= claim_floor(&c->metering->meter.input))
        shrink_to_fit(&c->input);
}

static void offer_leftovers(connection *c) {
    if (buffer_size(&c->input) > 0)
        offer(c, buffer_slice(&c->input));
}

static void report_end(connection *c) {
    bool more_to_offer = c->offer.next != NULL;
    if (!c->peer_ended || c->end_reported || !is_listening(c) || more_to_offer || is_starved(c))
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
    if (c->metering)
        c->metering->starved = false;
    if (is_listening(c)) {
        offer_leftovers(c);
        report_end(c);
    }
    /* Only once the leftovers have been worked off, or a fast sender could pile them up. */
    if (is_listening(c) && !c->offer.next && !is_starved(c))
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

static void starve(connection *c) {
    c->metering->starved = true;
    set_reading(c, false);
}

static size_t allowance(connection *c) {
    if (!c->metering || discards_input(c))
        return SIZE_MAX;
    meter *m = &c->metering->meter;
    size_t kept = buffer_size(&c->input);
    size_t allowed = c->paused ? meter_allow_ahead(m, kept) : meter_allow(m, kept, c->message_size);
    if (allowed == 0) {
        starve(c);
        shrink_to_fit(&c->input);
    }
    return allowed;
}

/* Where to read up to `*room` more bytes of a long message, behind those that are kept. */
static char *extend_input(connection *c, size_t *room) {
    size_t kept = buffer_size(&c->input);
    /* To read past the message would mean moving the next one to the front afterwards. */
    size_t wanted = c->message_size > kept ? c->message_size - kept : MAX(kept, LOOP_SCRATCH_SIZE);
    *room = MIN(*room, MIN(wanted, LARGEST_READ));
    /* A large message gets memory of its own, which can become a blob. Only the pages that are read
     * into are ever resident. */
    if (c->message_size >= LARGE_SIZE && c->message_size > kept && kept < LARGE_SIZE &&
        (c->input.start > 0 || c->input.capacity - c->message_size > 4 * KIB))
        buffer_refit(&c->input, c->message_size + KIB);
    return buffer_reserve(&c->input, *room);
}

static void read_some(connection *c) {
    size_t room = allowance(c);
    if (room == 0)
        return;
    size_t kept = discards_input(c) ? 0 : buffer_size(&c->input);
    bool in_place = !discards_input(c) && (c->paused || kept >= LOOP_SCRATCH_SIZE / 4 ||
                                           c->message_size >= LOOP_SCRATCH_SIZE);
    char *into = in_place ? extend_input(c, &room) : loop_scratch(c->loop);
    ssize_t size =
        transport_receive(&c->transport, into, in_place ? room : MIN(room, LOOP_SCRATCH_SIZE));
    loop_note_input(c->loop);
    if (size <= 0) {
        if (size == 0)
            take_end(c);
        else
            survives(c, errno);
        return;
    }
    if (c->bytes_read == 0 && handshake_turn_away(&c->transport, (slice){into, (size_t)size})) {
        fail_connection(c, "it speaks TLS");
        return;
    }
    c->bytes_read += (size_t)size;
    if (discards_input(c)) {
        if (c->state == LINGERING && loop_now(c->loop) < c->linger_until)
            watchdog_note_progress(&c->watchdog);
        return;
    }
    watchdog_note_progress(&c->watchdog);
    if (in_place)
        buffer_commit(&c->input, (size_t)size);
    else if (kept > 0)
        buffer_append(&c->input, into, (size_t)size);
    if (!c->paused)
        offer(c, in_place || kept > 0 ? buffer_slice(&c->input) : (slice){into, (size_t)size});
}

static void on_readable(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    connection *c = context;
    c->in_callback = true;
    /* A pause takes effect here, so one that ends before more input comes costs no system call. */
    if (!discards_input(c) && c->paused && !reads_ahead(c))
        set_reading(c, false);
    else if (discards_input(c) || !c->offer.next || buffer_size(&c->input) == 0)
        read_some(c);
    settle(c);
}

static void on_read_on(void *context) {
    connection *c = context;
    if (c->reading)
        on_readable(c->transport.fd, EV_READ, c);
}

/* Output */

static void begin_lingering(connection *c) {
    if (c->peer_ended || !transport_shut(&c->transport)) {
        fail_connection(c, "finished");
        return;
    }
    c->state = LINGERING;
    c->linger_until = loop_now(c->loop) + LINGER_LONGEST;
    watchdog_note_progress(&c->watchdog);
    connection_set_patience(c, LINGER_QUIET);
}

static void write_some(connection *c) {
    bool had_output = rope_size(&c->output) > 0 || c->wrote_through;
    c->wrote_through = false;
    ssize_t sent = rope_size(&c->output) > 0 ? transport_send(&c->transport, &c->output) : 0;
    if (sent < 0 && !survives(c, errno))
        return;
    if (sent > 0) {
        rope_consume(&c->output, (size_t)sent);
        c->bytes_written += (size_t)sent;
        if (c->blocked)
            watchdog_note_progress(&c->watchdog);
    }
    set_blocked(c, rope_size(&c->output) > 0);
    if (c->blocked) {
        if (c->metering &&
            account_holdings(&c->metering->meter.account) < c->output.own.capacity / 4)
            shrink_to_fit(&c->output.own);
        return;
    }
    loop_return_buffer(c->loop, &c->output.own);
    if (c->state == FINISHING)
        begin_lingering(c);
    else if (c->state == OPEN && had_output && c->handlers->drained)
        c->handlers->drained(c->context);
}

static loop_callback on_flush;

static void on_cork_timer(void *context) {
    connection *c = context;
    c->cork = CORK_OUT;
    on_flush(c);
}

static bool output_may_wait(const connection *c) {
    return c->state == OPEN && !c->blocked && !c->wrote_through &&
           rope_size(&c->output) < CORKED_SIZE;
}

static bool goes_on_gathering(connection *c) {
    int64_t now = loop_steady_micros(c->loop);
    int64_t since = c->gathering_since ? c->gathering_since : now;
    bool goes_on =
        loop_has_had_input(c->loop) && output_may_wait(c) && now - since < GATHERING_MICROS;
    c->gathering_since = goes_on ? since : 0;
    if (goes_on)
        loop_defer_flush(c->loop, &c->flush);
    return goes_on;
}

static bool stays_corked(connection *c) {
    if (c->cork == CORK_IN && output_may_wait(c)) {
        if (!c->cork_timer)
            c->cork_timer = timer_new(c->loop, on_cork_timer, c);
        if (!timer_running(c->cork_timer))
            timer_start(c->cork_timer, CORKED_TIME);
        return true;
    }
    if (c->cork_timer)
        timer_stop(c->cork_timer);
    c->cork = CORK_NONE;
    return false;
}

static void on_flush(void *context) {
    connection *c = context;
    if ((c->cork != CORK_NONE && stays_corked(c)) || (c->gathers && goes_on_gathering(c)))
        return;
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

connection *connection_new(loop *l, transport peer, const connection_handlers *handlers,
                           void *context) {
    connection *c = xmalloc(sizeof *c);
    *c = (connection){
        .loop = l,
        .transport = peer,
        .handlers = handlers,
        .context = context,
        .offer = {.run = on_offer, .context = c},
        .flush = {.run = on_flush, .context = c},
        .read_on = {.run = on_read_on, .context = c},
        .watchdog = {.loop = l, .look = on_watchdog, .context = c},
    };
    event_assign(&c->readable, loop_events(l), peer.fd, EV_READ | EV_PERSIST, on_readable, c);
    event_assign(&c->writable, loop_events(l), peer.fd, EV_WRITE | EV_PERSIST, on_writable, c);
    set_reading(c, true);
    if (peer.has_input)
        loop_defer(l, &c->read_on);
    return c;
}

void connection_close(connection *c) {
    if (c->state != CLOSED && rope_size(&c->output) > 0)
        transport_send(&c->transport, &c->output);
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
    if (c->watchdog.patience == 0)
        connection_set_patience(c, FINISH_PATIENCE);
}

rope *connection_rope(connection *c) {
    loop_borrow_buffer(c->loop, &c->output.own);
    schedule_flush(c);
    return &c->output;
}

bool connection_peer_has_ended(const connection *c) {
    return c->peer_ended || poll(&(struct pollfd){c->transport.fd, .events = POLLRDHUP}, 1, 0) > 0;
}

void connection_gather_output(connection *c) {
    c->gathers = true;
}

void connection_cork(connection *c, bool more) {
    c->cork = more && c->cork != CORK_OUT ? CORK_IN : CORK_OUT;
    schedule_flush(c);
}

buffer *connection_output(connection *c) {
    return &connection_rope(c)->own;
}

void connection_write(connection *c, slice bytes, blob *source) {
    if (source || c->output.lent > 0) {
        rope_append(connection_rope(c), bytes, source);
        return;
    }
    buffer *output = connection_output(c);
    size_t queued = buffer_size(output);
    size_t sent = 0;
    if (bytes.size >= WRITE_THROUGH_SIZE && !c->blocked && c->state == OPEN &&
        !c->transport.session) {
        ssize_t result = socket_send_both(c->transport.fd, buffer_slice(output), bytes);
        sent = result > 0 ? (size_t)result : 0; /* the flush meets any error again */
        c->wrote_through = true;
        c->bytes_written += sent;
    }
    size_t from_queue = MIN(sent, queued);
    buffer_consume(output, from_queue);
    buffer_append_slice(output, slice_after(bytes, sent - from_queue));
}

void connection_expect_message(connection *c, size_t size) {
    c->message_size = size;
}

blob *connection_share_input(connection *c, size_t size) {
    if (size >= LARGE_SIZE && !c->shared_input && c->input.end - size <= LARGEST_READ)
        c->shared_input = blob_adopt(&c->input);
    return size >= LARGE_SIZE ? c->shared_input : NULL;
}

static void on_granted(void *context) {
    connection *c = context;
    loop_defer(c->loop, &c->offer);
}

account *connection_meter(connection *c, budget *b) {
    c->metering = xcalloc(1, sizeof *c->metering);
    meter_open(&c->metering->meter, b, on_granted, c);
    return &c->metering->meter.account;
}

void connection_set_gathered(connection *c, size_t size) {
    if (c->metering)
        c->metering->meter.gathered = size;
}

bool connection_afford(connection *c) {
    if (!c->metering || meter_afford(&c->metering->meter, buffer_size(&c->input)))
        return true;
    starve(c);
    return false;
}

void connection_allow_read_ahead(connection *c) {
    if (c->metering)
        c->metering->may_read_ahead = true;
}

int connection_socket(const connection *c) {
    return c->transport.fd;
}

size_t connection_unsent(const connection *c) {
    return rope_size(&c->output);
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
    if (patience == c->watchdog.patience)
        return;
    watchdog_set_patience(&c->watchdog, patience);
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
