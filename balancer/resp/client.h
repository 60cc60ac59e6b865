/* One RESP connection: its settings, and its replies, which it writes in order. */
#pragma once

#include "balancer/base/balancer.h"
#include "balancer/resp/batch.h"
#include "balancer/resp/parser.h"
#include "balancer/resp/script_cache.h"
#include "balancer/resp/transaction.h"
#include "common/net/connection.h"

/* A command of no more takes little beside its bytes. */
#define FEW_WORDS 64

/* What all clients share. */
typedef struct resp_server {
    balancer *balancer;
    listener *listener; /* NULL once it is draining */
    address bound;
    LIST_HEAD(, resp_client) clients;
    uint64_t accepted, commands;
    script_cache scripts;

    /* For the command in hand, whoever's it is: */
    resp_words words;
    blob *source; /* that its words lie in, if it is large */
    rope scratch;

    task drained; /* has something to run once it is draining */
} resp_server;

typedef struct resp_client {
    resp_server *server;
    LIST_ENTRY(resp_client) siblings;
    connection *connection;
    session session;
    resp_parser parser;
    batch_queue batches; /* all but the last have submitted everything */

    /* What commands see and set: */
    uint64_t id;
    bool logged_in, is_read_only, resp3;
    uint8_t database;
    char *name; /* NULL for none */
    transaction multi;
    watch watch;
    millis opened_at, active_at;
    const char *last_command; /* NULL before the first, and after an unknown one */
    char *addresses;          /* for CLIENT LIST; NULL until that first asks */
    bool quitting;            /* no further command is read */

    bool is_waiting; /* its next command depends on an answer, so none is read */
    struct {
        uint8_t database;
        bool resp3;
    } before_exec; /* to go back to, if a watched one aborts */
    struct {
        sha1_text name;
        millis asked_at;
        bool is_checked;    /* for the command that waited */
        timer *flush_timer; /* NULL until it is needed */
    } script;

    size_t backlog; /* input that has arrived and has not been run */
    bool starved;   /* the backlog holds no whole command */
    bool ended;     /* no more input will come */
} resp_client;

/* For its session's handlers. The context is the client. */
size_t resp_client_deliver(void *context, const operation *op, slice values, blob *source);

/* Each of these takes the next place in the order of replies. */
void resp_client_say(resp_client *c, rope *text);
void resp_client_send(resp_client *c, const command *what, const slice *arguments, size_t count);
batch *resp_client_start_batch(resp_client *c); /* fill it, then call batch_seal() */

/* It is called in the order of replies, and any reply is its own to give: see resp_client_writer().
 */
typedef void answer_taker(resp_client *c, operation_fate fate, slice values);
/* Sends a command, and reads no other until that is answered. */
void resp_client_await(resp_client *c, const command *what, const slice *arguments, size_t count,
                       answer_taker *take);
/* Straight to the connection. */
resp_writer resp_client_writer(resp_client *c);

/* False, having written the error, while some process is too old for it. */
bool resp_client_may_send(const resp_client *c, const resp_writer *w, const command *what,
                          const char *name);
void resp_client_end_transaction(resp_client *c);

/* Tells the budget what it holds beside its input. */
void resp_client_count_gathered(const resp_client *c);
/* For a command that takes `more` than its input does. If false, it is offered again with room. */
bool resp_client_afford(resp_client *c, size_t word_count, size_t more);
