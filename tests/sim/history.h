/* The clients' operations, and the check that each key is linearizable.
 *
 * Keys are used so that this needs no search. A register has one writer, whose writes are numbered;
 * a counter or a list only grows. Either way a key's states form one line, and no operation may see
 * a state from before one that was seen by an operation that had ended when it began. */
#pragma once

#include "common/protocol/reply.h"
#include "tests/sim/world.h"

typedef struct history history;

typedef struct {
    unsigned key;
    bool writes;
    uint32_t position;
    int64_t number; /* of a register's write */
    int64_t floor;  /* the newest state that was known when it began */
    buffer commands;
} operation;

typedef enum {
    CLIENTS_REST,
    CLIENTS_MIX,
    CLIENTS_READ_ALL, /* each key once, and then rest */
    CLIENTS_FILL,     /* each key is written once, and then rest */
} client_mode;

typedef struct {
    uint64_t done, failed, unknown;
} history_totals;

history *history_new(world *w, unsigned keys, size_t value_size);
void history_free(history *h);
void history_set_mode(history *h, client_mode mode);
bool history_rests(const history *h);
history_totals history_count(const history *h);

/* False if there is nothing to do. `client` is below `clients`. */
bool history_begin(history *h, unsigned client, unsigned clients, operation *op);
/* OUTCOME_REFUSED stands for any failure that certainly had no effect. */
void history_end(history *h, const operation *op, outcome outcome, slice values);

/* The master has announced that these keys may have gone back: check them no further. */
void history_excuse(history *h, arc span);
