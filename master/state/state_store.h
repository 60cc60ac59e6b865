/* Where the record is kept, and who may write it: a locked file for one master, or etcd for
 * several. A store treats the record as bytes.
 *
 *     start -> elected -> (save -> saved)* -> deposed -> elected ... -> close -> closed
 *
 * The owner's callbacks may come from inside the call that causes them. */
#pragma once

#include "common/http/client.h"
#include "common/net/address.h"

typedef struct state_store state_store;

typedef struct {
    /* This master leads. `stored` is borrowed; its `data` is NULL if nothing is stored. */
    void (*elected)(void *context, slice stored);
    /* It no longer does. A save that was under way may or may not have happened. */
    void (*deposed)(void *context);
    /* `why` is NULL if the record is durable. If not, the outcome is unknown, and the next save
     * must offer the same bytes. */
    void (*saved)(void *context, const failure *why);
    /* What was stored is gone, or no longer locked. It comes again and again, until a save. */
    void (*lost)(void *context);
    void (*closed)(void *context);
    void *context;
} state_owner;

typedef struct {
    void (*start)(state_store *store);
    /* One at a time, and only while elected. `text` is borrowed until `saved` or `deposed`. */
    void (*save)(state_store *store, slice text);
    /* Gives up leadership, having removed the record if `erase`. Only `closed` follows. */
    void (*close)(state_store *store, bool erase);
    void (*free)(state_store *store);
} state_methods;

/* The part that every store has. The owner only reads it. */
struct state_store {
    const state_methods *methods;
    state_owner owner;
    char name[256];       /* for messages: "the state file /var/..." */
    bool shared;          /* masters on other machines use it too */
    millis leads_until;   /* on the steady clock: until then, no other master can lead */
    address_text leader;  /* the URL of another master that leads; else empty */
    buffer other_masters; /* ",URL" for each of the others that are running */
};

static inline bool state_store_leads(const state_store *store) {
    return clock_steady() < store->leads_until;
}

/* Creates and locks `directory`, or else the default one for a master on `port`. */
state_store *file_store_new(loop *loop, const char *directory, uint16_t port, state_owner owner,
                            failure *why);

/* `urls` has passed etcd_check_urls(). */
state_store *etcd_store_new(loop *loop, const char *urls, const http_tls *tls, const char *cluster,
                            const address *self, state_owner owner);
