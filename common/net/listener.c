#include "common/net/listener.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/net/local_socket.h"
#include "common/net/socket.h"

#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <unistd.h>

enum {
    BACKLOG = 16384, /* the kernel lowers this to net.core.somaxconn */
    ACCEPTS_PER_TURN = 64,
    REST = 100,
    WARNING_INTERVAL = 60000,
};

struct listener {
    loop *loop;
    address where;
    struct event *sockets[2]; /* TCP, and maybe a local one */
    size_t socket_count;
    timer *rest;
    millis next_warning;
    acceptor owner;
    handshakes *handshakes; /* NULL without TLS */
};

static void wake(void *context) {
    listener *self = context;
    for (size_t i = 0; i < self->socket_count; i++)
        event_add(self->sockets[i], NULL);
}

static void rest(listener *self) {
    for (size_t i = 0; i < self->socket_count; i++)
        event_del(self->sockets[i]);
    timer_start(self->rest, REST);
}

static void rest_after(listener *self, int error) {
    if (loop_now(self->loop) >= self->next_warning) {
        self->next_warning = loop_now(self->loop) + WARNING_INTERVAL;
        log_warn("new connections to %s must wait: %s%s", address_format(&self->where).text,
                 strerror(error), error == EMFILE ? " (raise ulimit -n)" : "");
    }
    rest(self);
}

static bool is_passing(listener *self, int error) {
    return error == ECONNABORTED || error == EINTR ||
           (error == EMFILE && self->handshakes && handshakes_drop_stalled(self->handshakes));
}

static void on_readable(evutil_socket_t fd, short what, void *context) {
    (void)what;
    listener *self = context;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        if (self->handshakes && !handshakes_make_room(self->handshakes)) {
            rest(self);
            return;
        }
        int client = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC), error = errno;
        if (client >= 0 && fd != event_get_fd(self->sockets[0]))
            local_socket_tune(client);
        if (client >= 0 && self->handshakes) {
            handshakes_begin(self->handshakes, client);
        } else if (client >= 0) {
            self->owner.accepted(self->owner.context, (transport){.fd = client});
        } else if (!is_passing(self, error)) {
            if (error != EAGAIN)
                rest_after(self, error);
            return;
        }
    }
}

static void add_socket(listener *self, int fd) {
    self->sockets[self->socket_count++] =
        event_new(loop_events(self->loop), fd, EV_READ | EV_PERSIST, on_readable, self);
    wake(self);
}

/* -1 and errno on failure. */
static int open_socket(const struct addrinfo *where) {
    int fd = socket(where->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (where->ai_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    /* Accepted sockets inherit these, which saves each of them the system calls. */
    socket_tune(fd);
    if (bind(fd, where->ai_addr, where->ai_addrlen) == 0 && listen(fd, BACKLOG) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static const char *explain(int error) {
    if (error == EADDRINUSE)
        return "address in use";
    if (error == EADDRNOTAVAIL)
        return "this machine has no such address";
    return strerror(error);
}

/* Of a name's addresses, IPv4 goes first: more clients can reach it. */
static int open_first(const address *where, failure *why) {
    static const int families[] = {AF_INET, AF_INET6};
    struct addrinfo *found = address_look_up(where, why);
    if (!found)
        return -1;
    int fd = -1;
    int error = 0;
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        for (struct addrinfo *each = found; each && fd < 0; each = each->ai_next) {
            /* With the port busy, another address would hide that a twin is running. */
            if (each->ai_family == families[i] && error != EADDRINUSE) {
                fd = open_socket(each);
                error = errno;
            }
        }
    }
    freeaddrinfo(found);
    if (fd < 0)
        fail(why, "%s", explain(error));
    return fd;
}

listener *listener_new(loop *l, const address *where, acceptor owner, failure *why) {
    failure fault;
    int fd = open_first(where, &fault);
    if (fd < 0) {
        fail(why, "cannot listen on %s: %s", address_format(where).text, fault.text);
        return NULL;
    }
    listener *self = xmalloc(sizeof *self);
    *self = (listener){
        .loop = l,
        .where = *where,
        .rest = timer_new(l, wake, self),
        .owner = owner,
        .handshakes = loop_tls(l) ? handshakes_new(l, owner) : NULL,
    };
    self->where.is_secure = self->handshakes != NULL;
    address bound;
    if (address_of_socket(fd, &bound))
        self->where.port = bound.port;
    add_socket(self, fd);
    return self;
}

void listener_serve_locally(listener *self, const address *advertised) {
    bool serves = self->socket_count == 1 && address_leads_to(advertised, &self->where);
    int fd = serves ? local_socket_listen(advertised) : -1;
    if (fd >= 0)
        add_socket(self, fd);
}

void listener_free(listener *self) {
    if (!self)
        return;
    for (size_t i = 0; i < self->socket_count; i++) {
        int fd = event_get_fd(self->sockets[i]);
        event_free(self->sockets[i]);
        close(fd);
    }
    timer_free(self->rest);
    handshakes_free(self->handshakes);
    free(self);
}

const address *listener_address(const listener *self) {
    return &self->where;
}
