#include "common/net/dial.h"

#include "common/base/alloc.h"
#include "common/net/connection.h"

#include <errno.h>
#include <event2/dns.h>
#include <event2/event.h>
#include <stdio.h>
#include <unistd.h>

enum {
    /* How long a silent address may hold up the ones after it. */
    ADDRESS_PATIENCE_MICROS = 500000
};

struct dial {
    loop *loop;
    dial_callback *done; /* NULL once cancelled */
    void *context;

    bool resolving;
    struct evdns_getaddrinfo_request *lookup;
    struct evutil_addrinfo *addresses, *next;
    loop_task attempt;
    int fd;
    struct event *connected;
    const char *error;
};

static void abandon_socket(dial *d) {
    if (d->connected)
        event_free(d->connected);
    if (d->fd >= 0)
        close(d->fd);
    d->connected = NULL;
    d->fd = -1;
}

static void destroy(dial *d) {
    abandon_socket(d);
    loop_cancel(&d->attempt);
    if (d->addresses)
        evutil_freeaddrinfo(d->addresses);
    free(d);
}

static void conclude(dial *d) {
    dial outcome = *d;
    d->fd = -1;
    destroy(d);
    outcome.done(outcome.context, outcome.fd, outcome.error);
}

static void on_connected(evutil_socket_t fd, short what, void *context) {
    dial *d = context;
    int error = ETIMEDOUT;
    if (what & EV_WRITE)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error == 0) {
        conclude(d);
        return;
    }
    d->error = strerror(error);
    abandon_socket(d);
    loop_defer(d->loop, &d->attempt);
}

static bool begin_connecting(dial *d, const struct evutil_addrinfo *to) {
    d->fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (d->fd < 0 || (connect(d->fd, to->ai_addr, to->ai_addrlen) != 0 && errno != EINPROGRESS)) {
        d->error = strerror(errno);
        abandon_socket(d);
        return false;
    }
    socket_tune(d->fd);
    d->connected = event_new(loop_events(d->loop), d->fd, EV_WRITE, on_connected, d);
    event_add(d->connected, to->ai_next ? &(struct timeval){0, ADDRESS_PATIENCE_MICROS} : NULL);
    return true;
}

static void try_next_address(void *context) {
    dial *d = context;
    while (d->next) {
        const struct evutil_addrinfo *to = d->next;
        d->next = to->ai_next;
        if (begin_connecting(d, to))
            return;
    }
    conclude(d);
}

/* libevent calls this exactly once: at once, later, or after a cancellation. */
static void on_resolved(int error, struct evutil_addrinfo *found, void *context) {
    dial *d = context;
    d->resolving = false;
    d->addresses = d->next = found;
    d->error = error ? "cannot resolve the host name" : "the host has no address";
    if (d->done)
        loop_defer(d->loop, &d->attempt);
    else
        destroy(d);
}

dial *dial_start(loop *l, const address *where, dial_callback *done, void *context) {
    dial *d = xmalloc(sizeof *d);
    *d = (dial){
        .loop = l,
        .done = done,
        .context = context,
        .attempt = {.run = try_next_address, .context = d},
        .fd = -1,
    };
    char port[8];
    snprintf(port, sizeof port, "%u", where->port);
    struct evutil_addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_protocol = IPPROTO_TCP};

    /* A number needs no resolver, so most processes never make one. */
    hints.ai_flags = EVUTIL_AI_NUMERICHOST;
    if (evutil_getaddrinfo(where->host, port, &hints, &d->addresses) == 0) {
        d->next = d->addresses;
        loop_defer(l, &d->attempt);
        return d;
    }
    hints.ai_flags = 0;
    d->resolving = true;
    d->lookup = evdns_getaddrinfo(loop_resolver(l), where->host, port, &hints, on_resolved, d);
    return d;
}

void dial_cancel(dial *d) {
    if (!d)
        return;
    d->done = NULL;
    if (d->resolving)
        evdns_getaddrinfo_cancel(d->lookup);
    else
        destroy(d);
}
