/* The insides of the HTTP server, shared by its files: server.c keeps the connections, peer.c reads
 * requests from one, admission.c judges their heads, and response.c answers. */
#pragma once

#include "common/http/outbox.h"
#include "common/http/parser.h"
#include "common/http/server.h"

#include <time.h>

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

    bool counted;   /* in the quota */
    bool is_guest;  /* there was no room in it */
    bool paused;    /* by the owner */
    bool backlog;   /* input has arrived that has not been read */
    bool closing;   /* no further request will be read */
    bool streaming; /* its last answer is a stream, and is not over */
    bool stream_chunked;
};

/* server.c */

/* NULL if the client has gone. */
http_peer *server_find_peer(http_ticket ticket);
/* Counts a guest in the quota if there is room now. False if it stays a guest. */
bool server_seat(http_peer *peer);
void server_turn_away(http_peer *peer);
/* Frees the peer, but not its connection. */
void server_remove_peer(http_peer *peer);

/* peer.c */

extern const connection_handlers peer_handlers;

/* The ticket for the request in hand, if any. After the `last`, no other is read. */
http_ticket peer_issue_ticket(http_peer *peer, bool last);
/* Whether the connection will close after this ticket's answer. If so, it is bound to. */
bool peer_ends_with(http_peer *peer, http_ticket ticket);
/* After any change: resumes reading, sends 100 Continue, or closes, if that is now due. */
void peer_advance(http_peer *peer);
void peer_end_reading(http_peer *peer);
void reading_free(reading *r);

/* admission.c */

/* Routes the head that has been read. If it is refused, answers it and returns false. */
bool admit_request(http_peer *peer);
/* Answers a request that the parser has given up on. */
void refuse_unparsed(http_peer *peer);

/* response.c */

void peer_end_stream(http_peer *peer);
