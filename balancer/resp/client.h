/* One RESP connection: it reads commands while its session has room, and writes their replies in
 * order. The door owns it, and it frees itself when the connection closes. */
#pragma once

#include "balancer/resp/batch.h"
#include "balancer/resp/door.h"
#include "common/net/connection.h"

/* The commands between MULTI and EXEC. */
typedef struct {
    bool open;
    bool spoiled; /* one was refused, so EXEC will be */
    size_t count, word_count;
    size_t bulk; /* about the most that the balancer's own long replies will take */
    rope queued; /* for each, a u32 count and then its words */
} transaction;

typedef struct resp_client {
    resp_door *door;
    LIST_ENTRY(resp_client) siblings;
    connection *connection;
    session session;
    resp_parser parser;
    batch_queue batches; /* all but the last have submitted everything */

    /* What commands see and set: */
    uint64_t id;
    bool logged_in, resp3;
    uint8_t database;
    char *name; /* NULL for none */
    transaction multi;
    bool quitting; /* no further command is read */

    size_t backlog; /* input that has arrived and has not been run */
    bool starved;   /* the backlog holds no whole command */
    bool ended;     /* no more input will come */
} resp_client;

resp_client *resp_client_new(resp_door *door, int fd, uint64_t id);
/* These two may free it. */
void resp_client_close(resp_client *c);
void resp_client_dismiss(resp_client *c); /* closes it once what it has begun is answered */

/* Each of these takes the next place in the order of replies. */
void resp_client_say(resp_client *c, rope *text);
void resp_client_send(resp_client *c, const command *what, const slice *arguments, size_t count);
batch *resp_client_start_batch(resp_client *c); /* fill it, then call batch_seal() */
