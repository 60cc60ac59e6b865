#include "common/net/local_socket.h"

#include "common/base/util.h"

#include <stddef.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    BACKLOG = 1024,
    /* Unlike TCP's, it does not grow by itself. The kernel lowers it to net.core.wmem_max. */
    SEND_BUFFER = 1 * MIB,
};

typedef struct {
    union {
        struct sockaddr any;
        struct sockaddr_un local;
    };
    socklen_t size;
} socket_name;

/* -1 also if the name is too long. */
static int open_socket(const address *stands_for, socket_name *name) {
    *name = (socket_name){.local.sun_family = AF_UNIX};
    size_t room = sizeof name->local.sun_path - 1;
    size_t size = (size_t)snprintf(name->local.sun_path + 1, room, "ringcache/%s",
                                   address_format(stands_for).text);
    name->size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + size);
    return size < room ? socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0) : -1;
}

static int keep_if(bool is_usable, int fd) {
    if (!is_usable && fd >= 0)
        close(fd);
    return is_usable ? fd : -1;
}

int local_socket_listen(const address *stands_for) {
    socket_name name;
    int fd = open_socket(stands_for, &name);
    return keep_if(fd >= 0 && bind(fd, &name.any, name.size) == 0 && listen(fd, BACKLOG) == 0, fd);
}

static bool has_trusted_peer(int fd) {
    struct ucred peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}

int local_socket_connect(const address *stands_for) {
    socket_name name;
    int fd = open_socket(stands_for, &name);
    fd = keep_if(fd >= 0 && connect(fd, &name.any, name.size) == 0 && has_trusted_peer(fd), fd);
    if (fd >= 0)
        local_socket_tune(fd);
    return fd;
}

void local_socket_tune(int fd) {
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER}, sizeof(int));
}
