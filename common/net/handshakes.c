#include "common/net/handshakes.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/net/address.h"
#include "common/net/socket.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/queue.h>
#include <sys/socket.h>

enum {
    MOST_UNDER_WAY = 1024, /* each takes about 50 KiB once its client has spoken */
    STALLED_AFTER = 250,
    /* The first byte that a TLS client sends. No request in the clear begins with it. */
    TLS_HANDSHAKE_BYTE = 0x16,
    PATIENCE = 10000,
    TURN_MICROS = 1000,
    MOST_FAVOURS = 3,
};

typedef struct handshake {
    handshakes *all;
    TAILQ_ENTRY(handshake) siblings;
    transport transport;
    struct event event;
    millis waits_since;
    millis waited; /* for its client, before that */
    unsigned favours;
} handshake;

TAILQ_HEAD(handshake_queue, handshake);

struct handshakes {
    loop *loop;
    acceptor owner;
    struct handshake_queue waiting, ready; /* for their clients, and for us; oldest first */
    size_t count;
    task turn;
};

static void log_refusal(int fd, const char *cause) {
    address own, client = {.host = "a client"};
    if (!address_of_socket(fd, &own)) {
        log_warn_seldom(cause, "the Unix socket refuses a process of this host: %s", cause);
        return;
    }
    address_of_peer(fd, &client);
    log_warn_seldom(cause, "port %u refuses %s: %s", own.port, client.host, cause);
}

bool handshake_turn_away(const transport *client, slice first) {
    static const char answer[] =
        "HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n"
        "{\"error\":\"bad_request\",\"message\":\"this port does not speak TLS\"}\n";
    if (client->session || first.size < 2 || first.data[0] != TLS_HANDSHAKE_BYTE ||
        first.data[1] != 3)
        return false;
    log_refusal(client->fd, "it speaks TLS, and this process has no --tls-cert");
    socket_send_both(client->fd, slice_of(answer), SLICE(""));
    return true;
}

/* For one that is in no queue. */
static void destroy(handshake *h) {
    if (h->transport.fd >= 0)
        transport_close(&h->transport);
    h->all->count--;
    free(h);
}

static void count_failure(const handshake *h, const char *cause) {
    tls_figures_of(loop_tls(h->all->loop))->failed_handshakes++;
    log_refusal(h->transport.fd, cause);
}

static void give_up(handshakes *all, handshake *h) {
    TAILQ_REMOVE(&all->waiting, h, siblings);
    event_del(&h->event);
    count_failure(h, "it does not finish its TLS handshake");
    destroy(h);
}

static void on_event(evutil_socket_t fd, short what, void *context) {
    (void)fd;
    handshake *h = context;
    handshakes *all = h->all;
    h->waited += loop_now(all->loop) - h->waits_since;
    if (h->waited >= PATIENCE && what == EV_TIMEOUT) {
        give_up(all, h);
        return;
    }
    TAILQ_REMOVE(&all->waiting, h, siblings);
    /* To finish comes before to begin, or in a storm every one would wait in line twice. But not
     * for one that trickles. */
    if (h->transport.session && h->favours++ < MOST_FAVOURS)
        TAILQ_INSERT_HEAD(&all->ready, h, siblings);
    else
        TAILQ_INSERT_TAIL(&all->ready, h, siblings);
    loop_defer(all->loop, &all->turn);
}

static void await_client(handshake *h, short what) {
    millis left = MAX(PATIENCE - h->waited, 0);
    h->waits_since = loop_now(h->all->loop);
    TAILQ_INSERT_TAIL(&h->all->waiting, h, siblings);
    event_assign(&h->event, loop_events(h->all->loop), h->transport.fd, what, on_event, h);
    event_add(&h->event, &(struct timeval){left / 1000, left % 1000 * 1000});
}

/* False if the handshake is no longer the caller's. A session is made only for a client that has
 * begun one, so a port scan or a probe costs nothing, and is not worth a word. */
static bool open_session(handshake *h) {
    char first;
    ssize_t size = recv(h->transport.fd, &first, 1, MSG_PEEK);
    if (size > 0 && first == TLS_HANDSHAKE_BYTE) {
        transport_secure(&h->transport, tls_accept(loop_tls(h->all->loop), h->all->owner.demand));
        return true;
    }
    if (size < 0 && errno == EAGAIN) {
        await_client(h, EV_READ);
        return false;
    }
    if (size > 0) {
        count_failure(h, "it speaks in the clear, and this port only TLS");
        transport_turn_away(&h->transport, slice_of(h->all->owner.plain_refusal));
    }
    destroy(h);
    return false;
}

static void step(handshake *h) {
    if (!h->transport.session && !open_session(h))
        return;
    failure why;
    handshake_state state = transport_shake_hands(&h->transport, &why);
    if (state == HANDSHAKE_DONE) {
        tls_figures_of(loop_tls(h->all->loop))->handshakes++;
        h->all->owner.accepted(h->all->owner.context, h->transport);
        h->transport.fd = -1;
        destroy(h);
    } else if (state == HANDSHAKE_FAILED) {
        failure cause;
        fail(&cause, "the TLS handshake failed: %s", why.text);
        count_failure(h, cause.text);
        destroy(h);
    } else {
        await_client(h, state == HANDSHAKE_AWAITS_INPUT ? EV_READ : EV_WRITE);
    }
}

static void take_turn(void *context) {
    handshakes *all = context;
    int64_t end = clock_steady_micros() + TURN_MICROS;
    for (handshake *h = TAILQ_FIRST(&all->ready), *next; h; h = next) {
        if (clock_steady_micros() >= end) {
            loop_defer(all->loop, &all->turn);
            break;
        }
        next = TAILQ_NEXT(h, siblings);
        TAILQ_REMOVE(&all->ready, h, siblings);
        step(h);
    }
    loop_note_input(all->loop);
}

handshakes *handshakes_new(loop *l, acceptor owner) {
    handshakes *all = xmalloc(sizeof *all);
    *all = (handshakes){l, owner, .turn = {.run = take_turn, .context = all}};
    TAILQ_INIT(&all->waiting);
    TAILQ_INIT(&all->ready);
    return all;
}

void handshakes_free(handshakes *all) {
    if (!all)
        return;
    TAILQ_CONCAT(&all->waiting, &all->ready, siblings);
    for (handshake *h = TAILQ_FIRST(&all->waiting), *next; h; h = next) {
        next = TAILQ_NEXT(h, siblings);
        event_del(&h->event);
        destroy(h);
    }
    task_cancel(&all->turn);
    free(all);
}

bool handshakes_drop_stalled(handshakes *all) {
    handshake *oldest = TAILQ_FIRST(&all->waiting);
    bool has_stalled =
        oldest && oldest->waited + loop_now(all->loop) - oldest->waits_since >= STALLED_AFTER;
    if (has_stalled)
        give_up(all, oldest);
    return has_stalled;
}

bool handshakes_make_room(handshakes *all) {
    return all->count < MOST_UNDER_WAY || handshakes_drop_stalled(all);
}

void handshakes_begin(handshakes *all, int fd) {
    handshake *h = xmalloc(sizeof *h);
    *h = (handshake){all, .transport.fd = fd};
    all->count++;
    await_client(h, EV_READ);
}
