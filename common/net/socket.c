#include "common/net/socket.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

enum {
    LARGEST_WRITE = 2 * MIB, /* or a fast reader could keep one call going for long */
    MOST_WRITE_PARTS = 256,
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

size_t socket_unsent(int fd) {
    int bytes = 0;
    ioctl(fd, SIOCOUTQ, &bytes);
    return (size_t)bytes;
}

size_t socket_unread(int fd) {
    int bytes = 0;
    ioctl(fd, SIOCINQ, &bytes);
    return (size_t)bytes;
}

static ssize_t send_parts(int fd, struct iovec *parts, size_t count) {
    return sendmsg(fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = count}, MSG_NOSIGNAL);
}

ssize_t socket_send_rope(int fd, const rope *bytes) {
    if (bytes->lent == 0)
        return send(fd, buffer_data(&bytes->own), buffer_size(&bytes->own), MSG_NOSIGNAL);
    struct iovec parts[MOST_WRITE_PARTS];
    size_t count = 0;
    for (size_t offset = 0;
         offset < MIN(rope_size(bytes), LARGEST_WRITE) && count < COUNT_OF(parts);) {
        slice run = rope_at(bytes, offset).bytes;
        parts[count++] = (struct iovec){(char *)run.data, MIN(run.size, LARGEST_WRITE)};
        offset += parts[count - 1].iov_len == run.size ? run.size : LARGEST_WRITE;
    }
    return send_parts(fd, parts, count);
}

ssize_t socket_send_both(int fd, slice first, slice second) {
    struct iovec parts[] = {{(char *)first.data, first.size}, {(char *)second.data, second.size}};
    return send_parts(fd, parts, COUNT_OF(parts));
}
