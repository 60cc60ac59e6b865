/* Who may ask what. A credential comes as a Bearer token or a Basic password. */
#pragma once

#include "common/http/request.h"
#include "common/net/address.h"

typedef enum {
    HTTP_OPEN,    /* anyone, always: /health and /ready */
    HTTP_CLIENT,  /* any credential; anyone, if there is no token */
    HTTP_MONITOR, /* any credential; anyone, if there is none: /metrics and /openapi.json */
    HTTP_CLUSTER, /* the secret; anyone, if there is neither; nobody, if there is only a token */
} http_level;

/* The strings are borrowed for good, and may be NULL. */
typedef struct {
    const char *secret;
    const char *token;      /* a balancer's; a master, which only passes it on, leaves it NULL */
    const char *read_token; /* likewise, and only beside a token */
    bool serves_clients;    /* a balancer: its listeners' credential is the token, not the secret */
    bool no_auth;           /* --no-auth */
    const char *advertise;  /* --advertise: a Host name that is not foreign */
} access_policy;

/* Refuses a non-loopback listener that lacks its credential. A balancer's needs only the token. */
bool access_check_listener(const access_policy *policy, const address *where, failure *why);

typedef enum {
    MAY_NOTHING,
    MAY_READ,
    MAY_WRITE,
} client_rights;

/* What `password` opens of HTTP_CLIENT, for the Redis port. */
client_rights access_rights(const access_policy *policy, slice password);

typedef struct {
    int status; /* 401 or 403 */
    const char *code, *message;
} access_refusal;

/* NULL if the request may go on; it sets `is_read_only`. Beside the credential it checks that no
 * web page of another origin sent it. `loopback` is the listener's address if that is a loopback
 * one, else NULL: where such a listener asks for no credential, a foreign Host name is refused,
 * which stops DNS rebinding. */
const access_refusal *access_check(const access_policy *policy, const address *loopback,
                                   http_level level, http_request *request);
