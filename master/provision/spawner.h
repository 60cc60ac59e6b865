/* What node_supply and balancer_pool share: the means to spawn, and someone to tell of failure. */
#pragma once

#include "master/provision/backoff.h"
#include "master/provision/spawned_processes.h"

typedef struct {
    loop *loop;
    const config *config;
    const buffer *other_masters; /* ",URL" for each */
    children *children;
    /* A process could not be started, or never joined. */
    void (*failed)(void *context, child_kind kind, const failure *why);
    void *context;
} spawner;

/* A process that exits after a good run is replaced at once, whatever went before. */
static inline void backoff_note_exit(backoff *b, const child *c, millis now) {
    if (c->joined && now - c->born >= BACKOFF_GOOD_RUN)
        backoff_reset(b);
    else
        backoff_fail(b, now);
}

/* The member that was spawned with this ticket, unless it is known to have exited; else NULL. */
static inline const member *member_with_ticket(const member_table *table, uint64_t ticket) {
    for (size_t i = 0; i < table->count; i++)
        if (table->members[i].identity.ticket == ticket && !table->members[i].exited)
            return &table->members[i];
    return NULL;
}
