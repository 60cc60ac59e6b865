#include "common/net/dial.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/net/background.h"
#include "common/net/local_socket.h"
#include "common/net/socket.h"

#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <netinet/in.h>

enum {
    /* How long a silent address may hold up the ones after it. */
    ADDRESS_PATIENCE_MICROS = 500000,
    /* A name that never resolves takes one of these, however often it is dialled. */
    MOST_LOOK_UPS = 16,
};

typedef union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} socket_address;

/* Shared by all who dial one host at the same time, so its port means nothing. */
typedef struct {
    address name;
    struct addrinfo *found;
} look_up;

struct dial {
    loop *loop;
    dial_callback *done;
    void *context;

    address where;
    background_call *resolving;
    socket_address *addresses;
    size_t count, tried;
    task attempt;
    transport peer;
    struct event *connected;
    failure error;
};

static void abandon_socket(dial *d) {
    if (d->connected)
        event_free(d->connected);
    if (d->peer.fd >= 0)
        transport_close(&d->peer);
    d->connected = NULL;
}

static void destroy(dial *d) {
    abandon_socket(d);
    task_cancel(&d->attempt);
    background_cancel(d->resolving);
    free(d->addresses);
    free(d);
}

static void conclude(dial *d) {
    dial outcome = *d;
    d->peer.fd = -1;
    destroy(d);
    outcome.done(outcome.context, outcome.peer, outcome.error.text);
}

static void give_up_address(dial *d, const char *reason) {
    fail(&d->error, "%s", reason);
    abandon_socket(d);
    loop_defer(d->loop, &d->attempt);
}

static void shake_hands(evutil_socket_t fd, short what, void *context) {
    (void)what;
    dial *d = context;
    failure why;
    handshake_state state = transport_shake_hands(&d->peer, &why);
    if (state == HANDSHAKE_DONE) {
        conclude(d);
    } else if (state == HANDSHAKE_FAILED) {
        log_warn_seldom(why.text, "no TLS with %s: %s", address_url(&d->where).text, why.text);
        give_up_address(d, why.text);
    } else {
        event_assign(d->connected, loop_events(d->loop), fd,
                     state == HANDSHAKE_AWAITS_INPUT ? EV_READ : EV_WRITE, shake_hands, d);
        event_add(d->connected, NULL);
    }
}

static void on_connected(evutil_socket_t fd, short what, void *context) {
    dial *d = context;
    int error = ETIMEDOUT;
    if (what & EV_WRITE)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error) {
        give_up_address(d, strerror(error));
    } else if (loop_tls(d->loop)) {
        transport_secure(&d->peer, tls_connect(loop_tls(d->loop), d->where.host));
        shake_hands(fd, what, d);
    } else {
        conclude(d);
    }
}

static void await_connection(dial *d, bool has_alternative) {
    d->connected = event_new(loop_events(d->loop), d->peer.fd, EV_WRITE, on_connected, d);
    event_add(d->connected, has_alternative ? &(struct timeval){0, ADDRESS_PATIENCE_MICROS} : NULL);
}

static bool begin_connecting(dial *d, const socket_address *to) {
    socklen_t size = to->any.sa_family == AF_INET ? sizeof to->v4 : sizeof to->v6;
    int fd = socket(to->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    d->peer = (transport){.fd = fd};
    if (fd < 0 || (connect(fd, &to->any, size) != 0 && errno != EINPROGRESS)) {
        fail(&d->error, "%s", strerror(errno));
        abandon_socket(d);
        return false;
    }
    socket_tune(fd);
    await_connection(d, d->tried < d->count);
    return true;
}

static void try_next_address(void *context) {
    dial *d = context;
    while (d->tried < d->count)
        if (begin_connecting(d, &d->addresses[d->tried++]))
            return;
    conclude(d);
}

static void take_addresses(dial *d, const struct addrinfo *found) {
    for (; found; found = found->ai_next) {
        socket_address to = {0};
        memcpy(&to, found->ai_addr, MIN(found->ai_addrlen, sizeof to));
        if (found->ai_family == AF_INET)
            to.v4.sin_port = htons(d->where.port);
        else
            to.v6.sin6_port = htons(d->where.port);
        d->addresses = xrealloc(d->addresses, (d->count + 1) * sizeof to);
        d->addresses[d->count++] = to;
    }
    loop_defer(d->loop, &d->attempt);
}

static void look_up_run(void *data) {
    look_up *job = data;
    failure unused;
    job->found = address_look_up(&job->name, &unused);
}

static void look_up_free(void *data) {
    look_up *job = data;
    if (job->found)
        freeaddrinfo(job->found);
    free(job);
}

static background_pool look_ups = {look_up_run, look_up_free, .most_threads = MOST_LOOK_UPS};

static void on_resolved(void *context, void *data) {
    dial *d = context;
    const look_up *job = data;
    d->resolving = NULL;
    take_addresses(d, job->found);
}

static void resolve(dial *d, const address *where) {
    look_up *job = xmalloc(sizeof *job);
    *job = (look_up){.name = *where};
    d->resolving = background_start(d->loop, &look_ups, job->name.host, job, on_resolved, d);
    if (d->resolving)
        return;
    fail(&d->error, "%s", strerror(errno));
    look_up_free(job);
    loop_defer(d->loop, &d->attempt);
}

dial *dial_start(loop *l, const address *where, dial_callback *done, void *context) {
    dial *d = xmalloc(sizeof *d);
    *d = (dial){
        .loop = l,
        .done = done,
        .context = context,
        .where = *where,
        .attempt = {.run = try_next_address, .context = d},
        .peer.fd = local_socket_connect(where),
        .error = {"cannot resolve the host name"},
    };
    if (d->peer.fd >= 0) {
        await_connection(d, false);
        return d;
    }
    /* A number cannot block, and needs no thread. */
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *found;
    if (getaddrinfo(where->host, NULL, &hints, &found) == 0) {
        take_addresses(d, found);
        freeaddrinfo(found);
    } else {
        resolve(d, where);
    }
    return d;
}

void dial_cancel(dial *d) {
    if (d)
        destroy(d);
}
