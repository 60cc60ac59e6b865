/* drive PORT CONNECTIONS DEPTH SECONDS KEYS SKEW WRITES
 *
 * Sends GET and SET to a RESP port on loopback as fast as it answers, on the keys that load.py
 * stores. Each connection sends DEPTH requests, and waits for all their replies, every byte of
 * which is checked. Keys follow Zipf's law with the exponent SKEW / 100, so 0 is uniform. WRITES is
 * a percentage. It takes far less processor time than redis-benchmark does.
 *
 * Prints {"requests", "micros", "p99"}; the last is of a round of DEPTH, in microseconds. */
#include "tests/bench/tools/tool.h"

#include "common/base/alloc.h"
#include "common/base/random.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/socket.h>

enum {
    VALUE_SIZE = 100,
    KEY_DIGITS = 12,
    DRAWS = 1 << 22,
    LONGEST_ROUND = 100000, /* microseconds; longer ones count as this */
    PATIENCE = 30000,
    MOST_EVENTS = 256,
};

typedef struct {
    int fd;
    buffer expected;
    int64_t sent_at;
} client;

typedef struct {
    buffer request, reply;
    size_t digits_end;
} exchange;

typedef struct {
    uint32_t *draws, depth, writes;
    uint64_t random, requests, rounds;
    exchange kinds[2]; /* a read, a write */
    buffer output;
    uint32_t round_times[LONGEST_ROUND + 1];
} driver;

static uint32_t *draw_keys(uint32_t keys, double skew) {
    double *cumulative = xcalloc(keys, sizeof *cumulative), total = 0;
    for (uint32_t i = 0; i < keys; i++)
        cumulative[i] = total += pow(i + 1, -skew);
    uint32_t *draws = xcalloc(DRAWS, sizeof *draws), key = 0;
    uint64_t random = 1;
    for (uint32_t i = 0; i < DRAWS; i++) {
        while (key + 1 < keys && cumulative[key] < total * (i + 0.5) / DRAWS)
            key++;
        uint32_t other = random_below(&random, i + 1);
        draws[i] = draws[other];
        draws[other] = key;
    }
    free(cumulative);
    return draws;
}

static void make_exchanges(driver *d) {
    char value[VALUE_SIZE + 1] = "";
    memset(value, 'x', VALUE_SIZE);
    for (int writes = 0; writes <= 1; writes++) {
        exchange *kind = &d->kinds[writes];
        buffer_printf(&kind->request, "*%d\r\n$3\r\n%s\r\n$16\r\nkey:%0*d", 2 + writes,
                      writes ? "SET" : "GET", KEY_DIGITS, 0);
        kind->digits_end = buffer_size(&kind->request);
        buffer_printf(&kind->request, "\r\n");
        buffer_printf(writes ? &kind->request : &kind->reply, "$%d\r\n%s\r\n", VALUE_SIZE, value);
    }
    buffer_printf(&d->kinds[1].reply, "+OK\r\n");
}

static void send_round(driver *d, client *c, int64_t now) {
    buffer_clear(&d->output);
    for (uint32_t i = 0; i < d->depth; i++) {
        const exchange *kind = &d->kinds[random_below(&d->random, 100) < d->writes];
        size_t start = buffer_size(&d->output);
        buffer_append_slice(&d->output, buffer_slice(&kind->request));
        char *digit = d->output.memory + d->output.start + start + kind->digits_end;
        for (uint32_t key = d->draws[d->requests++ % DRAWS]; key > 0; key /= 10)
            *--digit = (char)('0' + key % 10);
        buffer_append_slice(&c->expected, buffer_slice(&kind->reply));
    }
    c->sent_at = now;
    if (send(c->fd, buffer_data(&d->output), buffer_size(&d->output), MSG_NOSIGNAL) !=
        (ssize_t)buffer_size(&d->output))
        tool_give_up("cannot send");
}

/* True once its round is over. */
static bool receive(client *c) {
    char input[65536];
    ssize_t size = recv(c->fd, input, sizeof input, 0);
    if (size <= 0 || (size_t)size > buffer_size(&c->expected) ||
        memcmp(input, buffer_data(&c->expected), (size_t)size) != 0)
        tool_give_up("a reply is not the one expected");
    buffer_consume(&c->expected, (size_t)size);
    return buffer_size(&c->expected) == 0;
}

static void run(driver *d, int poller, uint64_t open, int64_t until) {
    while (open > 0) {
        struct epoll_event events[MOST_EVENTS];
        int count = epoll_wait(poller, events, MOST_EVENTS, PATIENCE);
        if (count == 0 || (count < 0 && errno != EINTR))
            tool_give_up("no reply comes");
        for (int i = 0; i < count; i++) {
            client *c = events[i].data.ptr;
            if (!receive(c))
                continue;
            int64_t now = clock_steady_micros();
            d->round_times[MIN(now - c->sent_at, LONGEST_ROUND)]++;
            d->rounds++;
            if (now < until)
                send_round(d, c, now);
            else
                open--;
        }
    }
}

int main(int argc, char **argv) {
    static driver d;
    if (argc != 8)
        tool_give_up("usage: drive PORT CONNECTIONS DEPTH SECONDS KEYS SKEW WRITES");
    uint64_t connections = tool_number(argv[2]);
    d.depth = (uint32_t)tool_number(argv[3]);
    d.draws = draw_keys((uint32_t)tool_number(argv[5]), (double)tool_number(argv[6]) / 100);
    d.writes = (uint32_t)tool_number(argv[7]);
    make_exchanges(&d);
    client *clients = xcalloc(connections, sizeof *clients);
    int poller = epoll_create1(0);
    for (client *c = clients; c < clients + connections; c++) {
        c->fd = tool_connect((uint16_t)tool_number(argv[1]));
        epoll_ctl(poller, EPOLL_CTL_ADD, c->fd, &(struct epoll_event){EPOLLIN, {.ptr = c}});
    }
    int64_t began = clock_steady_micros();
    for (client *c = clients; c < clients + connections; c++)
        send_round(&d, c, began);
    run(&d, poller, connections, began + (int64_t)tool_number(argv[4]) * 1000000);
    unsigned p99 = 0;
    for (uint64_t passed = d.round_times[0]; passed * 100 < d.rounds * 99;)
        passed += d.round_times[++p99];
    printf("{\"requests\": %" PRIu64 ", \"micros\": %" PRId64 ", \"p99\": %u}\n", d.requests,
           clock_steady_micros() - began, p99);
    free(clients);
    return 0;
}
