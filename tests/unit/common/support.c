#include "tests/unit/common/support.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

static void do_nothing(void *context) {
    (void)context;
}

void turn_briefly(loop *l) {
    timer *limit = timer_new(l, do_nothing, NULL);
    timer_start(limit, 1);
    loop_turn(l);
    timer_free(limit);
}

/* Loopback delivers at once, so a few turns see everything through. */
void settle(loop *l) {
    for (int i = 0; i < 8; i++)
        turn_briefly(l);
}

raw_client raw_connect(loop *l, const address *where) {
    failure why;
    struct addrinfo *found = address_look_up(where, &why);
    ck_assert_ptr_nonnull(found);
    raw_client client = {.loop = l, .fd = socket(found->ai_family, SOCK_STREAM, 0)};
    ck_assert_int_eq(connect(client.fd, found->ai_addr, found->ai_addrlen), 0);
    setsockopt(client.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    freeaddrinfo(found);
    return client;
}

void raw_close(raw_client *client) {
    close(client->fd);
    buffer_free(&client->got);
}

static bool send_some(raw_client *client, slice *bytes) {
    ssize_t sent = send(client->fd, bytes->data, bytes->size, MSG_DONTWAIT | MSG_NOSIGNAL);
    ck_assert_msg(sent >= 0 || errno == EAGAIN, "cannot send: %s", strerror(errno));
    if (sent > 0)
        *bytes = (slice){bytes->data + sent, bytes->size - (size_t)sent};
    return bytes->size == 0;
}

void raw_send(raw_client *client, slice bytes) {
    TURN_UNTIL(client->loop, send_some(client, &bytes));
}

const char *raw_poll(raw_client *client) {
    for (;;) {
        ssize_t size = recv(client->fd, buffer_reserve(&client->got, MIB), MIB, MSG_DONTWAIT);
        if (size <= 0) {
            client->ended |= size == 0 || errno != EAGAIN;
            return text_of(&client->got);
        }
        buffer_commit(&client->got, (size_t)size);
    }
}

const char *raw_await(raw_client *client, const char *text) {
    TURN_UNTIL(client->loop, strstr(raw_poll(client), text) || client->ended);
    ASSERT_HAS(text_of(&client->got), text);
    return text_of(&client->got);
}

const char *raw_await_end(raw_client *client) {
    TURN_UNTIL(client->loop, raw_poll(client) && client->ended);
    return text_of(&client->got);
}

const char *text_of(buffer *b) {
    *buffer_reserve(b, 1) = '\0';
    return buffer_data(b);
}

void repeat(buffer *out, const char *text, size_t count) {
    for (size_t i = 0; i < count; i++)
        buffer_append_slice(out, slice_of(text));
}
