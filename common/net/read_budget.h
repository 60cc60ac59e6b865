/* A client's connection under a budget (budget.h): how much it may read, and whether it is too slow
 * to keep the room that it holds. It does no I/O; connection.c tells it what happens. */
#pragma once

#include "common/base/budget.h"
#include "common/base/clock.h"

#define METER_INTERVAL 250

typedef struct {
    account account;
    claim input;
    size_t gathered; /* what the connection's owner holds of a request that is not yet whole */
    size_t settled;  /* what that was at the last meter_settle() */
    size_t of_unknown_size; /* that it holds, as counted in the budget */
    enum {
        PACE_UNKNOWN,
        PACE_AHEAD, /* it has room far beyond what it is known to need */
        PACE_SLOW,  /* it was too slow to keep that */
    } pace;

    uint64_t moved;    /* bytes in and out, at the last look */
    millis good_until; /* what those have earned it; 0 while it is not being timed */
} meter;

/* `granted` is called when input that had to wait may go on. */
void meter_open(meter *m, budget *b, void (*granted)(void *context), void *context);
void meter_close(meter *m);

/* How many more bytes may be read, beside the `kept` ones that begin a message of `message_size`
 * (0 if that is unknown). With 0, wait for `granted`. */
size_t meter_allow(meter *m, size_t kept, size_t message_size);
/* The same for input that the owner is not asking for, from a peer that writes before it reads. */
size_t meter_allow_ahead(meter *m, size_t kept);
/* Whether there is room for `kept` and `gathered` as they are. If not, wait for `granted`. */
bool meter_afford(meter *m, size_t kept);
/* Input has been used. Unless it went into a large request that is still being gathered, the room
 * for it goes back, and the next must ask anew. */
void meter_settle(meter *m, size_t kept);

/* Call it at least every METER_INTERVAL while the connection waits on its peer. True if it should
 * be closed: others wait for its room, and it has long moved too little to be done with that in
 * half a minute. Room beyond what is gathered and the `needed` input is first just taken back. */
bool meter_trickles(meter *m, millis now, uint64_t moved, size_t needed);
