/* Network addresses as people write them: a name, IPv4 or [IPv6], and a port. */
#pragma once

#include "common/base/failure_text.h"
#include "common/base/slice.h"

typedef struct {
    char host[256]; /* without brackets; empty in an option that was not given */
    uint16_t port;
    bool is_secure; /* it speaks TLS, so its URL begins with https */
} address;

typedef struct {
    char text[280];
} address_text;

/* HOST:PORT. */
bool address_parse(slice text, address *out, failure *why);
/* HOST or HOST:PORT. */
bool address_parse_host(slice text, uint16_t default_port, address *out, failure *why);
/* http[s]://HOST[:PORT][/], or the same without the scheme. */
bool address_parse_url(slice text, address *out, failure *why);

address_text address_format(const address *where); /* HOST:PORT */
address_text address_url(const address *where);    /* http[s]://HOST:PORT */

/* 0.0.0.0 or [::]. */
bool address_is_wildcard(const address *where);
/* Whether the host is `localhost` or a loopback number. It looks nothing up. */
bool address_names_loopback(const address *where);

/* The local end of a socket. */
bool address_of_socket(int fd, address *out);
bool address_of_peer(int fd, address *out);

/* The rest may block on a name look-up, so they are for start-up or a helper thread. */

/* For freeaddrinfo(). NULL on failure. */
struct addrinfo *address_look_up(const address *where, failure *why);

/* The number on which a listener at `where` would be: one of this machine's, and IPv4 if possible.
 * `where` itself if there is none. */
address address_to_number(const address *where);

/* Whether a listener at `bound` is itself at `advertised`, with no proxy or NAT between. It may
 * look a name up, and block. */
bool address_leads_to(const address *advertised, const address *bound);

/* Whether only this machine can reach a listener there. */
bool address_is_loopback(const address *where);

/* Where others can reach a listener that is bound to `bound`. That is `advertise` (HOST, HOST:PORT
 * or a URL) unless it is NULL; else `bound`, unless it is a wildcard; else this machine's address
 * on the route to the first of `peers` (URLs with commas between, or NULL); else its host name. */
bool address_advertised(const address *bound, const char *advertise, const char *peers,
                        address *out, failure *why);
