#include "common/net/transport.h"

#include "common/net/socket.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    RECORD_SIZE = SSL3_RT_MAX_PLAIN_LENGTH,
    MOST_LATE_MESSAGES = 16, /* of the handshake's kind, such as key updates, in one read */
    LARGEST_SEALED_WRITE = 512 * KIB, /* about a third of a millisecond */
};

void transport_secure(transport *t, SSL *session) {
    t->session = session;
    if (!SSL_set_fd(session, t->fd))
        abort();
}

static void explain_handshake(const transport *t, int system_error, failure *why) {
    long verdict = SSL_get_verify_result(t->session);
    unsigned long error = ERR_peek_error();
    const char *reason = ERR_reason_error_string(error);
    if (verdict != X509_V_OK)
        *why = tls_explain_verdict(verdict,
                                   SSL_is_server(t->session) ? "--tls-client-ca" : "--tls-ca");
    else if (ERR_GET_REASON(error) == SSL_R_WRONG_VERSION_NUMBER)
        fail(why, PEER_SPEAKS_NO_TLS);
    else if (ERR_GET_REASON(error) == SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE)
        fail(why, "it has no certificate (see --tls-client-ca)");
    else if (reason)
        fail(why, "%s", reason);
    else
        fail(why, "%s", system_error ? strerror(system_error) : "it closed the connection");
}

/* OpenSSL deals with these without returning, so a peer that sent nothing else would hold the loop.
 */
static void count_late_message(int is_sent, int version, int type, const void *message, size_t size,
                               SSL *session, void *context) {
    (void)version, (void)message, (void)size;
    unsigned *count = context;
    if (count && !is_sent && type == SSL3_RT_HANDSHAKE && ++*count > MOST_LATE_MESSAGES)
        SSL_set_shutdown(session, SSL_RECEIVED_SHUTDOWN);
}

handshake_state transport_shake_hands(transport *t, failure *why) {
    ERR_clear_error();
    errno = 0;
    int result = SSL_do_handshake(t->session), system_error = errno;
    switch (SSL_get_error(t->session, result)) {
    case SSL_ERROR_NONE:
        SSL_set_msg_callback(t->session, count_late_message);
        t->has_input = SSL_has_pending(t->session);
        return HANDSHAKE_DONE;
    case SSL_ERROR_WANT_READ:
        return HANDSHAKE_AWAITS_INPUT;
    case SSL_ERROR_WANT_WRITE:
        return HANDSHAKE_AWAITS_OUTPUT;
    default:
        explain_handshake(t, system_error, why);
        t->error = EPROTO;
        return HANDSHAKE_FAILED;
    }
}

bool transport_lacks_certificate(const transport *t) {
    return t->session && SSL_get_verify_mode(t->session) != SSL_VERIFY_NONE &&
           !SSL_get0_peer_certificate(t->session);
}

/* The errno of a call that has moved nothing, or 0 at the end of the input. `usual` is what such a
 * call mostly waits for. */
static int errno_of(transport *t, int usual) {
    int system_error = errno, error = SSL_get_error(t->session, 0);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return error == usual ? EAGAIN : TRANSPORT_CROSSED;
    if (error == SSL_ERROR_ZERO_RETURN && usual == SSL_ERROR_WANT_READ)
        return 0;
    bool is_known = system_error && system_error != EAGAIN && system_error != EINTR;
    t->error = error != SSL_ERROR_SSL && is_known ? system_error : EPROTO;
    return t->error;
}

/* A short record with nothing behind it is mostly the last, and to ask would cost a system call. */
static ssize_t receive_sealed(transport *t, char *into, size_t room) {
    size_t total = 0, size = 0;
    ERR_clear_error();
    while (!t->error && SSL_read_ex(t->session, into + total, room - total, &size)) {
        total += size;
        t->has_input = SSL_has_pending(t->session);
        if (total == room || (!t->has_input && size < RECORD_SIZE))
            return (ssize_t)total;
    }
    errno = t->error ? t->error : errno_of(t, SSL_ERROR_WANT_READ);
    t->has_input = errno != EAGAIN;
    return total > 0 || errno == 0 ? (ssize_t)total : -1;
}

ssize_t transport_receive(transport *t, char *into, size_t room) {
    if (!t->session)
        return recv(t->fd, into, room, 0);
    unsigned late_messages = 0;
    SSL_set_msg_callback_arg(t->session, &late_messages);
    ssize_t size = receive_sealed(t, into, room);
    SSL_set_msg_callback_arg(t->session, NULL);
    if (late_messages <= MOST_LATE_MESSAGES)
        return size;
    errno = t->error = EPROTO;
    return -1;
}

/* Each record is as full as it can be. So one that is offered again has only grown, as OpenSSL
 * demands. */
static slice next_record(const rope *bytes, size_t offset, char spare[RECORD_SIZE]) {
    size_t size = MIN(rope_size(bytes) - offset, RECORD_SIZE);
    for (size_t gathered = 0; gathered < size;) {
        slice run = rope_at(bytes, offset + gathered).bytes;
        if (run.size >= size && gathered == 0)
            return (slice){run.data, size};
        memcpy(spare + gathered, run.data, MIN(run.size, size - gathered));
        gathered += run.size;
    }
    return (slice){spare, size};
}

static ssize_t send_sealed(transport *t, const rope *bytes) {
    char spare[RECORD_SIZE];
    size_t total = 0, size;
    ERR_clear_error();
    while (total < MIN(rope_size(bytes), LARGEST_SEALED_WRITE)) {
        slice record = next_record(bytes, total, spare);
        if (t->error || !SSL_write_ex(t->session, record.data, record.size, &size)) {
            errno = t->error ? t->error : errno_of(t, SSL_ERROR_WANT_WRITE);
            return total > 0 ? (ssize_t)total : -1;
        }
        total += size;
    }
    return (ssize_t)total;
}

ssize_t transport_send(transport *t, const rope *bytes) {
    return t->session ? send_sealed(t, bytes) : socket_send_rope(t->fd, bytes);
}

static void end_session(transport *t) {
    if (t->session && !t->error && SSL_is_init_finished(t->session))
        SSL_shutdown(t->session);
    SSL_free(t->session);
    *t = (transport){.fd = t->fd};
}

bool transport_shut(transport *t) {
    end_session(t);
    return shutdown(t->fd, SHUT_WR) == 0;
}

void transport_close(transport *t) {
    end_session(t);
    close(t->fd);
    t->fd = -1;
}

void transport_turn_away(transport *t, slice words) {
    rope text = {0};
    buffer_append_slice(&text.own, words);
    transport_send(t, &text);
    rope_free(&text);
    /* Closing on unread input would reset the connection, and the words might be lost. */
    char unread[4096];
    recv(t->fd, unread, sizeof unread, 0);
    transport_close(t);
}
