/* A plain socket for tests to speak through, served by the same loop as the code under test. */
#pragma once

#include "common/net/address.h"
#include "common/net/loop.h"
#include "tests/unit/unit.h"

#define LOOPBACK ((address){.host = "127.0.0.1"})

/* One turn that waits a few milliseconds at the most. */
void turn_briefly(loop *l);

/* Fails the test if the condition does not come true. */
#define TURN_UNTIL(l, condition)                                                                   \
    for (millis deadline = clock_steady() + 20000; !(condition); turn_briefly(l))                  \
    ck_assert_msg(clock_steady() < deadline, "gave up waiting for %s", #condition)

/* For showing that something does not happen: turns until all that is in flight has landed. */
void settle(loop *l);

typedef struct {
    loop *loop;
    int fd;
    buffer got;
    bool ended;
} raw_client;

raw_client raw_connect(loop *l, const address *where);
void raw_close(raw_client *client);

void raw_send(raw_client *client, slice bytes);
/* Reads what has arrived, and returns everything so far as a string. */
const char *raw_poll(raw_client *client);
const char *raw_await(raw_client *client, const char *text);
const char *raw_await_end(raw_client *client);

/* Ends the buffer with a NUL that does not count in its size. */
const char *text_of(buffer *b);
/* Appends `count` copies. */
void repeat(buffer *out, const char *text, size_t count);

#define ASSERT_HAS(text, part)                                                                     \
    do {                                                                                           \
        const char *whole = (text);                                                                \
        ck_assert_msg(strstr(whole, part), "expected '%s' in '%.1000s'", part, whole);             \
    } while (0)
