#include "common/net/tls.h"

#include "common/base/alloc.h"
#include "common/log/log.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LOOK_INTERVAL = 1000,
    /* Files that are no good may become so unchanged, by a certificate's start or a chmod above. */
    RETRY_INTERVAL = 10000,
    SECONDS_A_DAY = 86400,
};

/* What the files held at one time. Connections keep their own references. */
typedef struct {
    SSL_CTX *accepting, *connecting;
    int64_t valid_from, valid_until;
    long verdict; /* of its own authorities, on its certificate */
} credentials;

struct tls {
    loop *loop;
    tls_files files;
    X509_STORE *system_trust; /* read once, which takes a tenth of a second */
    credentials in_use;
    tls_figures figures;

    timer *timer;
    uint64_t stamp; /* of the files, when they were last read */
    millis read_at;
};

/* Reading the files */

static bool fail_file(failure *why, const char *flag, const char *path, const char *expected) {
    int error = access(path, R_OK) == 0 ? 0 : errno;
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    if (error)
        return fail(why, "cannot read %s %s: %s", flag, path, strerror(error));
    return fail(why, "%s %s does not hold %s in PEM form (%s)", flag, path, expected,
                reason ? reason : "it is empty");
}

static SSL_CTX *new_context(const SSL_METHOD *method) {
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context)
        abort();
    SSL_CTX_set_min_proto_version(context,
                                  MAX(SSL_CTX_get_min_proto_version(context), TLS1_2_VERSION));
    /* Every protocol here frames its messages, so an end without notice cuts none short unseen. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 1);
    /* Or an encrypted key would make OpenSSL ask at the terminal. */
    SSL_CTX_set_default_passwd_cb_userdata(context, "");
    return context;
}

/* The key goes first: a certificate that does not match it then shows in the check alone. */
static bool read_identity(SSL_CTX *context, const tls_files *files, failure *why) {
    if (!SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM))
        return fail_file(why, "--tls-key", files->key, "a private key without a passphrase");
    if (!SSL_CTX_use_certificate_chain_file(context, files->certificate))
        return fail_file(why, "--tls-cert", files->certificate, "a usable certificate");
    return SSL_CTX_check_private_key(context) ||
           fail(why, "the key in --tls-key %s does not match the certificate in --tls-cert %s",
                files->key, files->certificate);
}

static bool read_authority(SSL_CTX *context, const char *flag, const char *path, failure *why) {
    /* So that an intermediate authority, or a certificate itself, can be what is trusted. */
    X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN);
    return !path || SSL_CTX_load_verify_file(context, path) ||
           fail_file(why, flag, path, "an authority's certificate");
}

static int64_t seconds_of(const ASN1_TIME *time) {
    struct tm utc = {0};
    ASN1_TIME_to_tm(time, &utc);
    return timegm(&utc);
}

static void find_validity(credentials *made) {
    const X509 *own = SSL_CTX_get0_certificate(made->accepting);
    made->valid_from = seconds_of(X509_get0_notBefore(own));
    made->valid_until = seconds_of(X509_get0_notAfter(own));
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(made->accepting, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++) {
        int64_t until = seconds_of(X509_get0_notAfter(sk_X509_value(chain, i)));
        made->valid_until = MIN(made->valid_until, until);
    }
}

static long judge_own_certificate(const credentials *made) {
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(made->accepting, &chain);
    X509_STORE_CTX *trial = X509_STORE_CTX_new();
    if (!trial || !X509_STORE_CTX_init(trial, SSL_CTX_get_cert_store(made->connecting),
                                       SSL_CTX_get0_certificate(made->accepting), chain))
        abort();
    X509_verify_cert(trial);
    long verdict = X509_STORE_CTX_get_error(trial);
    X509_STORE_CTX_free(trial);
    return verdict;
}

static void free_credentials(credentials *old) {
    SSL_CTX_free(old->accepting);
    SSL_CTX_free(old->connecting);
}

/* Free `made` whatever the result. */
static bool read_credentials(const tls *self, credentials *made, failure *why) {
    const tls_files *files = &self->files;
    ERR_clear_error();
    *made = (credentials){.accepting = new_context(TLS_server_method()),
                          .connecting = new_context(TLS_client_method())};
    if (!read_identity(made->accepting, files, why) ||
        !read_authority(made->accepting, "--tls-client-ca", files->client_authority, why) ||
        !read_authority(made->connecting, "--tls-ca", files->authority, why))
        return false;
    if (files->client_authority) {
        SSL_CTX_set_client_CA_list(made->accepting,
                                   SSL_load_client_CA_file(files->client_authority));
        /* A resumed session would outlast its certificate, or pass a port that demands one. */
        SSL_CTX_set_num_tickets(made->accepting, 0);
        SSL_CTX_set_options(made->accepting, SSL_OP_NO_TICKET);
    }
    if (self->system_trust)
        SSL_CTX_set1_cert_store(made->connecting, self->system_trust);
    find_validity(made);
    made->verdict = judge_own_certificate(made);
    return true;
}

static bool check_validity(const tls *self, const credentials *made, failure *why) {
    int64_t now = loop_wall(self->loop) / 1000;
    return (now >= made->valid_from && now <= made->valid_until) ||
           fail(why, "the certificate in --tls-cert %s %s", self->files.certificate,
                now < made->valid_from ? "is not yet valid" : "has expired");
}

/* Replacement */

/* Its peers most likely trust whom it does, if that was so before. */
static bool check_trust(const tls *self, const credentials *made, failure *why) {
    return made->verdict == X509_V_OK || self->in_use.verdict != X509_V_OK ||
           fail(why, "others would refuse this process, as %s",
                tls_explain_verdict(made->verdict, "--tls-ca").text);
}

static uint64_t stamp_of(const tls_files *files) {
    const char *paths[] = {files->certificate, files->key, files->authority,
                           files->client_authority};
    uint64_t stamp = 0;
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct stat file;
        if (!paths[i] || stat(paths[i], &file) != 0)
            continue;
        const uint64_t facts[] = {file.st_ino, (uint64_t)file.st_size,
                                  (uint64_t)file.st_ctim.tv_sec, (uint64_t)file.st_ctim.tv_nsec};
        for (size_t j = 0; j < COUNT_OF(facts); j++)
            stamp = stamp * 1000003 + facts[j];
    }
    return stamp;
}

static void take_into_use(tls *self, credentials made) {
    free_credentials(&self->in_use);
    self->in_use = made;
    self->figures.expiry = (uint64_t)MAX(made.valid_until, 0);
    self->figures.is_outdated = false;
}

static void look_for_replacement(void *context) {
    tls *self = context;
    timer_start(self->timer, LOOK_INTERVAL);
    uint64_t stamp = stamp_of(&self->files);
    bool has_changed = stamp != self->stamp;
    millis now = loop_now(self->loop);
    if (!has_changed && !(self->figures.is_outdated && now - self->read_at >= RETRY_INTERVAL))
        return;
    self->stamp = stamp;
    self->read_at = now;
    credentials made;
    failure why;
    if (read_credentials(self, &made, &why) && check_validity(self, &made, &why) &&
        check_trust(self, &made, &why)) {
        take_into_use(self, made);
        log_info("the new TLS files are in use; the certificate is valid for %lld more days",
                 (long long)(made.valid_until - loop_wall(self->loop) / 1000) / SECONDS_A_DAY);
        return;
    }
    free_credentials(&made);
    self->figures.is_outdated = true;
    if (has_changed)
        log_warn("the old TLS files stay in use: %s", why.text);
}

bool tls_open(loop *l, const tls_files *files, failure *why) {
    tls *self = xmalloc(sizeof *self);
    *self = (tls){l, *files, .timer = timer_new(l, look_for_replacement, self),
                  .stamp = stamp_of(files)};
    loop_set_tls(l, self);
    if (!files->authority) {
        self->system_trust = X509_STORE_new();
        X509_STORE_set_default_paths(self->system_trust);
    }
    credentials made;
    bool is_read = read_credentials(self, &made, why);
    take_into_use(self, made);
    if (!is_read) {
        tls_close(l);
        return false;
    }
    /* It may be this host's clock that is wrong, and a renewal needs no restart. */
    if (!check_validity(self, &made, why))
        log_warn("%s, so others will refuse this process", why->text);
    timer_start(self->timer, LOOK_INTERVAL);
    return true;
}

void tls_close(loop *l) {
    tls *self = loop_tls(l);
    if (!self)
        return;
    loop_set_tls(l, NULL);
    timer_free(self->timer);
    free_credentials(&self->in_use);
    X509_STORE_free(self->system_trust);
    free(self);
}

/* Sessions */

static SSL *new_session(SSL_CTX *context) {
    SSL *session = SSL_new(context);
    if (!session)
        abort();
    return session;
}

SSL *tls_accept(tls *self, certificate_demand demand) {
    static const int modes[] = {
        [CERTIFICATE_IGNORED] = SSL_VERIFY_NONE,
        [CERTIFICATE_ASKED] = SSL_VERIFY_PEER,
        [CERTIFICATE_REQUIRED] = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
    };
    SSL *session = new_session(self->in_use.accepting);
    SSL_set_verify(session, self->files.client_authority ? modes[demand] : SSL_VERIFY_NONE, NULL);
    SSL_set_accept_state(session);
    return session;
}

SSL *tls_connect(tls *self, const char *host) {
    SSL *session = new_session(self->in_use.connecting);
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    X509_VERIFY_PARAM *expected = SSL_get0_param(session);
    if (!X509_VERIFY_PARAM_set1_ip_asc(expected, host)) {
        size_t size = strlen(host);
        if (!X509_VERIFY_PARAM_set1_host(expected, host, size - (host[size - 1] == '.')))
            abort();
        SSL_set_tlsext_host_name(session, host);
    }
    SSL_set_connect_state(session);
    return session;
}

void tls_lend_trust(const tls *self, SSL_CTX *context) {
    SSL_CTX_set1_verify_cert_store(context, SSL_CTX_get_cert_store(self->in_use.connecting));
}

failure tls_explain_verdict(long verdict, const char *flag) {
    failure why;
    const char *detail = X509_verify_cert_error_string(verdict);
    switch (verdict) {
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        fail(&why, "its certificate is for a wrong name: %s (see --advertise)", detail);
        break;
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
        fail(&why, "its certificate is from an unknown authority: %s (see %s)", detail, flag);
        break;
    default:
        fail(&why, "its certificate is refused: %s", detail);
    }
    return why;
}

tls_figures *tls_figures_of(tls *self) {
    return &self->figures;
}
