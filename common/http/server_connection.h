/* The HTTP server's record of its clients' connections: where each one stands in its requests and
 * answers. It is for this folder's eyes only. */
#pragma once

#include "common/http/outbox.h"
#include "common/http/parser.h"
#include "common/http/server_options.h"
#include "common/net/connection.h"

#include <time.h>

typedef struct http_server http_server;
typedef struct http_peer http_peer;

enum {
    MOST_GUESTS = 256,
    SPARE_READINGS = 64,
    STATUS_LIMIT = 600,
};

/* A request that is being read. Only a peer in mid-request has one, so an idle one is small. */
typedef struct {
    http_parser parser;
    buffer decoded; /* the request's parameter and query */
    millis began;   /* 0 unless the head has had to wait for more */
    bool continue_owed;
} reading;

struct http_server {
    loop *loop;
    http_server_options options;
    listener *listener;
    const address *loopback; /* options.listen, if it is a loopback address */
    size_t max_value;

    http_peer **peers; /* by descriptor */
    size_t slot_count, peer_count;
    uint64_t last_serial;
    reading *spares[SPARE_READINGS];
    size_t spare_count;

    /* Peers past the quota, who may make one request that needs no data. */
    struct {
        http_ticket peer;
        millis until;
    } guests[MOST_GUESTS];
    size_t first_guest, guest_count;
    timer *guest_timer;

    time_t dated;
    char date[48]; /* the header, for that second */
    size_t date_size;

    bool draining, grace_over;
    timer *drain_timer;
    loop_callback *drain_done;
    void *drain_context;

    uint64_t responses[STATUS_LIMIT];
};

struct http_peer {
    http_server *server;
    connection *connection; /* NULL once an upgrade has taken it */
    uint64_t serial;
    uint32_t slot;
    void *state;
    account *account; /* NULL unless the server has a budget */

    reading *reading;
    outbox outbox;
    size_t skipping; /* what is left of a refused request's body */

    bool counted;  /* in the quota */
    bool is_guest; /* there was no room in it */
    bool lacks_certificate;
    bool paused;    /* by the owner */
    bool backlog;   /* input has arrived that has not been read */
    bool closing;   /* no further request will be read */
    bool streaming; /* its last answer is a stream, and is not over */
    bool stream_chunked;
};

/* NULL if the client has gone. */
http_peer *peer_find(http_ticket ticket);
/* Frees the peer, but not its connection. */
void peer_remove(http_peer *peer);

/* The ticket for the request in hand, if any. After the `last`, no other is read. */
http_ticket peer_issue_ticket(http_peer *peer, bool last);
/* Whether the connection will close after this ticket's answer. If so, it is bound to. */
bool peer_ends_with(http_peer *peer, http_ticket ticket);
size_t peer_unsent(const http_peer *peer);
/* Whether to stop reading. A request that has begun may finish: only the owner's pause stops that.
 */
bool peer_must_wait(const http_peer *peer);
/* After any change: resumes reading, sends 100 Continue, or closes, if that is now due. */
void peer_advance(http_peer *peer);

void peer_begin_reading(http_peer *peer);
void peer_end_reading(http_peer *peer);
/* For one that has been taken from its peer. */
void reading_recycle(http_server *server, reading *r);
void reading_free(reading *r);

void peer_append_to_stream(http_peer *peer, slice bytes);
void peer_end_stream(http_peer *peer);
