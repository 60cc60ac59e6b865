/* Outgoing HTTP, on libcurl and the loop. Connections are reused, proxy variables are ignored, and
 * redirects are reported, not followed. */
#pragma once

#include "common/net/loop.h"

typedef struct http_client http_client;
typedef struct http_call http_call;

/* Paths of PEM files, for https. Each may be NULL, and is borrowed for good. */
typedef struct {
    const char *ca_file, *certificate_file, *key_file;
} http_tls;

/* For servers outside the cluster. `files` may be NULL. */
http_client *http_client_new(loop *l, const http_tls *files);
/* For its other processes. If the loop has TLS it makes no call without, and trusts as tls.h does.
 */
http_client *http_client_for_peers(loop *l);
/* Cancels every call. Takes NULL. Not from inside a callback of its own. */
void http_client_free(http_client *client);

/* Borrowed until the callback returns. */
typedef struct {
    int status;        /* 0 if no whole answer came */
    const char *error; /* why not; else a text such as "status 503". Never NULL */
    slice body;
    const char *location; /* the absolute URL that a redirect names, or NULL */
    const http_call *call;
} http_result;

/* The answer's first header of that name, or NULL. Borrowed until this is called again. */
const char *http_result_header(const http_result *result, const char *name);

typedef struct {
    const char *method; /* NULL for POST if there is a body, else GET */
    const char *url;
    const char *bearer; /* may be NULL */
    const char *header; /* one more, as "Name: value"; may be NULL */
    slice body;         /* sent as application/json */
    /* Spares the copy: the caller keeps the body as it is until `done`, or until it cancels. */
    bool borrow_body;
    millis timeout;   /* for the whole call; 0 is ten seconds */
    size_t max_reply; /* a longer body fails the call; 0 is 8 MiB */

    /* Called once, from the loop, never from inside http_client_send(). The call is over by then,
     * and must not be cancelled. May be NULL. */
    void (*done)(void *context, const http_result *result);
    void *context;
} http_call_options;

/* Never NULL: every failure comes through `done`. The strings are copied. */
http_call *http_client_send(http_client *client, const http_call_options *options);

/* `done` will not be called. Takes NULL. */
void http_call_cancel(http_call *call);
