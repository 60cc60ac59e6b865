/* probe PORT KEYS RATE WRITES
 *
 * Sends RATE requests a second to a RESP port on loopback until SIGINT, on random keys of those
 * that load.py stores: GET and SET in turn, or only GET if WRITES is 0. It never waits for a reply
 * before sending the next request, so a pause counts against every request that it delays.
 *
 * Prints [[sent, waited, is_write, succeeded], ...], in microseconds of the steady clock. */
#include "tests/bench/tools/tool.h"

#include "common/base/random.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    CLIENTS = 16,
    VALUE_SIZE = 100,
    READ_SIZE = 16384,
    PATIENCE_SECONDS = 30,
};

typedef struct {
    int64_t sent;
    bool is_write;
} open_request;

typedef struct {
    struct pollfd watched[CLIENTS + 1]; /* the last is for SIGINT */
    buffer input[CLIENTS];
    buffer open[CLIENTS]; /* of open_request */
    uint64_t sent, answered, random;
    uint32_t keys;
    bool writes;
    buffer results;
} probe;

static void send_one(probe *p) {
    size_t client = p->sent % CLIENTS;
    open_request next = {clock_steady_micros(), p->sent++ / CLIENTS % 2 && p->writes};
    uint32_t key = random_below(&p->random, p->keys);
    char line[64 + VALUE_SIZE];
    int size = next.is_write ? sprintf(line, "SET key:%012u %0*d\r\n", key, VALUE_SIZE, 0)
                             : sprintf(line, "GET key:%012u\r\n", key);
    if (send(p->watched[client].fd, line, (size_t)size, MSG_NOSIGNAL) != size)
        tool_give_up("cannot send");
    buffer_append(&p->open[client], &next, sizeof next);
}

/* The size of the first reply, or 0 if it is not all there. */
static size_t reply_size(slice input, bool *succeeded) {
    const char *end = input.size ? memchr(input.data, '\n', input.size) : NULL;
    if (!end)
        return 0;
    slice line = {input.data, (size_t)(end + 1 - input.data)};
    bool is_hit = slice_equal(line, SLICE("$100\r\n"));
    *succeeded = is_hit || slice_equal(line, SLICE("+OK\r\n"));
    size_t size = line.size + (is_hit ? VALUE_SIZE + 2 : 0);
    return size <= input.size ? size : 0;
}

static void receive(probe *p, size_t client) {
    buffer *input = &p->input[client];
    ssize_t got = read(p->watched[client].fd, buffer_reserve(input, READ_SIZE), READ_SIZE);
    if (got <= 0)
        tool_give_up("the server closed a connection");
    buffer_commit(input, (size_t)got);
    int64_t now = clock_steady_micros();
    bool succeeded;
    for (size_t size; (size = reply_size(buffer_slice(input), &succeeded));) {
        open_request asked;
        if (buffer_size(&p->open[client]) == 0)
            tool_give_up("a reply is not one to GET or SET");
        memcpy(&asked, buffer_data(&p->open[client]), sizeof asked);
        buffer_consume(&p->open[client], sizeof asked);
        buffer_consume(input, size);
        buffer_printf(&p->results, "%s[%" PRId64 ",%" PRId64 ",%d,%d]", p->answered++ ? "," : "",
                      asked.sent, now - asked.sent, asked.is_write, succeeded);
    }
}

/* False if nothing came in time. */
static bool wait_and_receive(probe *p, nfds_t watched, int64_t micros) {
    struct timespec timeout = {micros / 1000000, micros % 1000000 * 1000};
    if (ppoll(p->watched, watched, &timeout, NULL) <= 0)
        return false;
    for (size_t client = 0; client < CLIENTS; client++)
        if (p->watched[client].revents)
            receive(p, client);
    return true;
}

static int watch_for_interrupt(void) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, 0);
}

int main(int argc, char **argv) {
    if (argc != 5 || tool_number(argv[3]) == 0) {
        fprintf(stderr, "usage: %s PORT KEYS RATE WRITES\n", argv[0]);
        return 2;
    }
    static probe p;
    p.keys = (uint32_t)tool_number(argv[2]);
    p.writes = tool_number(argv[4]);
    uint64_t rate = tool_number(argv[3]);
    p.watched[CLIENTS] = (struct pollfd){watch_for_interrupt(), POLLIN, 0};
    for (size_t client = 0; client < CLIENTS; client++)
        p.watched[client] =
            (struct pollfd){tool_connect((uint16_t)tool_number(argv[1])), POLLIN, 0};

    for (int64_t started = clock_steady_micros(); !p.watched[CLIENTS].revents;) {
        int64_t until_next = started + (int64_t)(p.sent * 1000000 / rate) - clock_steady_micros();
        if (until_next <= 0)
            send_one(&p);
        wait_and_receive(&p, CLIENTS + 1, MAX(until_next, 0));
    }
    while (p.answered < p.sent)
        if (!wait_and_receive(&p, CLIENTS, (int64_t)PATIENCE_SECONDS * 1000000))
            tool_give_up("a request was never answered");
    printf("[%.*s]\n", (int)buffer_size(&p.results), buffer_data(&p.results));
    return 0;
}
