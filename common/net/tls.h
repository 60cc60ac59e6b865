/* A process's certificate, and the authorities that it trusts. A loop that has one (loop_tls())
 * speaks nothing but TLS, on every listener and to every peer.
 *
 * The files are looked at once a second. When one has changed all are read again, and serve new
 * connections from then on; if they are no good, the old ones stay in use. */
#pragma once

#include "common/base/failure_text.h"
#include "common/net/loop.h"

#include <openssl/types.h>

/* Paths of PEM files, borrowed for good. */
typedef struct {
    const char *certificate, *key;
    const char *authority;        /* of peers; NULL for the system's */
    const char *client_authority; /* NULL if clients need no certificate */
} tls_files;

/* Gives the loop its TLS, which lasts until tls_close(). */
bool tls_open(loop *l, const tls_files *files, failure *why);
void tls_close(loop *l);

/* What a listener wants of a client, if there is a client authority. */
typedef enum {
    CERTIFICATE_IGNORED,
    CERTIFICATE_ASKED, /* a wrong one is refused; the owner judges a client that has none */
    CERTIFICATE_REQUIRED,
} certificate_demand;

/* Both are for SSL_free(). The second will verify that the peer is `host`. */
SSL *tls_accept(tls *self, certificate_demand demand);
SSL *tls_connect(tls *self, const char *host);
/* Makes another library's context trust whom we trust. */
void tls_lend_trust(const tls *self, SSL_CTX *context);

/* Why a peer's certificate is refused, from X509_V_ERR_..., with the flag that names the trust. */
failure tls_explain_verdict(long verdict, const char *flag);

typedef struct {
    uint64_t expiry;      /* the earliest in its chain, in seconds since 1970 */
    uint64_t is_outdated; /* 1 while the files cannot be used */
    uint64_t handshakes, failed_handshakes;
} tls_figures;

tls_figures *tls_figures_of(tls *self);
