/* What the clients ask, and the check that each key is linearizable and keeps each client's order.
 *
 * Keys are used so that this needs no search. A register has one writer, whose writes are numbered;
 * a counter or a collection only grows. Either way a key's states form one line. No access may see
 * a state from before one that was seen by an access that had ended when it began, or by an earlier
 * one of its own client. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/protocol/reply.h"
#include "tests/sim/world.h"

#define MOST_ACCESS_COMMANDS 4
/* How far two nodes' views of the cluster's clock may differ. */
#define CLOCK_TOLERANCE 200

typedef struct history history;

/* One read or write of one key. */
typedef struct {
    unsigned key, client;
    bool writes;
    bool flushes;           /* every key, and nothing below applies */
    unsigned command_count; /* several are one transaction, and the last tells the state */
    uint64_t serial;        /* makes a new member */
    int64_t number;         /* of a register's write; or the count that a watched one stores */
    bool is_watched;        /* it was a WATCH and a read, and now stores one more */
    int64_t floor;          /* the newest state that was known when it began */
    int64_t ceiling;        /* the newest that it may see */
    int64_t vanished;       /* the newest that was known to have expired or been evicted */
    millis began;
} key_access;

/* Borrowed until the next is asked for. */
typedef struct {
    const command *what;
    slice arguments[6];
    size_t count;
} access_command;

typedef enum {
    CLIENTS_REST,
    CLIENTS_MIX,
    CLIENTS_READ_ALL, /* each key once, and then rest */
    CLIENTS_FILL,     /* each key is written once, and then rest */
} client_mode;

typedef struct {
    uint64_t done, failed, unknown;
    uint64_t excused; /* of those done */
} history_totals;

history *history_new(world *w, unsigned keys, size_t value_size);
void history_free(history *h);
void history_set_mode(history *h, client_mode mode);
client_mode history_mode(const history *h);
history_totals history_count(const history *h);

/* False if there is nothing to do. The client's last key is the likeliest to come again. */
bool history_begin(history *h, unsigned client, key_access *access);
/* False unless the keys may vanish anyway, and no other flush is under way. */
bool history_begin_flush(history *h, unsigned client, key_access *access);
access_command history_command(history *h, const key_access *access, unsigned index);
/* Whether the client may make this write a watched one. If so, it watches `*watched`, and reads
 * `*counter`. */
bool history_may_watch(const history *h, const key_access *access, slice *watched, slice *counter);
/* A client's accesses end in the order in which they began. There is a result for each command. */
void history_end(history *h, const key_access *access, operation_fate fate, const value *results);

/* Whether this client only reads, so that no write holds it up on its way to a stale primary. */
bool history_only_reads(const history *h, unsigned client);

/* The master has announced that these keys may have gone back: check their order no further. */
void history_excuse(history *h, arc span);
bool history_is_excused(const history *h, unsigned key);
