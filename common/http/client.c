#include "common/http/client.h"

#include "common/base/alloc.h"
#include "common/log/log.h"
#include "common/net/connection.h"
#include "common/net/socket.h"

#include <curl/curl.h>
#include <event2/event.h>
#include <openssl/x509_vfy.h>
#include <stdio.h>
#include <sys/queue.h>

enum {
    DEFAULT_TIMEOUT = 10000,
    DEFAULT_MAX_REPLY = 8 * MIB,
    /* A master talks to every process of its cluster. */
    KEPT_CONNECTIONS = 4096,
    NAME_CACHE_SECONDS = 1,
};

struct http_call {
    LIST_ENTRY(http_call) link;
    http_client *client;
    CURL *easy;
    struct curl_slist *headers;
    buffer reply;
    size_t max_reply;
    void (*done)(void *context, const http_result *result);
    void *context;
    char error[CURL_ERROR_SIZE];
};

/* A socket that curl has asked us to watch. */
typedef struct watch {
    LIST_ENTRY(watch) link;
    struct event *event;
} watch;

struct http_client {
    loop *loop;
    CURLM *multi;
    timer *timer;
    task kick; /* for a timeout of zero, which should not wait for a clock tick */
    http_tls files;
    const tls *peers; /* NULL unless it calls them, under TLS */
    LIST_HEAD(, http_call) calls;
    LIST_HEAD(, watch) watches;
};

static void detach(http_call *call) {
    LIST_REMOVE(call, link);
    curl_multi_remove_handle(call->client->multi, call->easy);
}

static void destroy(http_call *call) {
    curl_easy_cleanup(call->easy);
    curl_slist_free_all(call->headers);
    buffer_free(&call->reply);
    free(call);
}

/* curl checks the name itself, after the chain, and keeps no verdict on that. */
static void explain_handshake(http_call *call, CURLcode code) {
    long verdict = X509_V_OK;
    char *url = NULL;
    curl_easy_getinfo(call->easy, CURLINFO_SSL_VERIFYRESULT, &verdict);
    curl_easy_getinfo(call->easy, CURLINFO_EFFECTIVE_URL, &url);
    if (verdict == X509_V_OK || verdict == X509_V_ERR_UNSPECIFIED)
        verdict = X509_V_ERR_HOSTNAME_MISMATCH;
    failure why;
    if (code == CURLE_PEER_FAILED_VERIFICATION)
        why = tls_explain_verdict(verdict, "--tls-ca");
    else if (strstr(call->error, "wrong version number"))
        fail(&why, PEER_SPEAKS_NO_TLS);
    else
        return;
    snprintf(call->error, sizeof call->error, "%.*s", CURL_ERROR_SIZE - 1, why.text);
    log_warn_seldom(why.text, "no TLS with %s: %s", url ? url : "a peer", why.text);
}

static void conclude(http_call *call, CURLcode code) {
    long status = 0;
    char *location = NULL;
    if (code == CURLE_OK) {
        curl_easy_getinfo(call->easy, CURLINFO_RESPONSE_CODE, &status);
        curl_easy_getinfo(call->easy, CURLINFO_REDIRECT_URL, &location);
        snprintf(call->error, sizeof call->error, "status %ld", status);
    } else if (code == CURLE_WRITE_ERROR) {
        snprintf(call->error, sizeof call->error, "the reply is over %zu bytes", call->max_reply);
    } else if (call->client->peers) {
        explain_handshake(call, code);
    }
    http_result result = {
        .status = (int)status,
        .error = call->error[0] ? call->error : curl_easy_strerror(code),
        .body = status && buffer_size(&call->reply) > 0 ? buffer_slice(&call->reply) : SLICE(""),
        .location = location,
        .call = call,
    };
    detach(call);
    if (call->done)
        call->done(call->context, &result);
    destroy(call);
}

const char *http_result_header(const http_result *result, const char *name) {
    struct curl_header *header;
    CURLHcode code = curl_easy_header(result->call->easy, name, 0, CURLH_HEADER, -1, &header);
    return code == CURLHE_OK ? header->value : NULL;
}

static void drive(http_client *client, curl_socket_t fd, int ready) {
    int count;
    curl_multi_socket_action(client->multi, fd, ready, &count);
    loop_note_input(client->loop);
    for (CURLMsg *message; (message = curl_multi_info_read(client->multi, &count));) {
        char *call;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &call);
        conclude((http_call *)(void *)call, message->data.result);
    }
}

static void on_socket_ready(evutil_socket_t fd, short what, void *context) {
    drive(context, fd,
          (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static void on_timeout(void *context) {
    drive(context, CURL_SOCKET_TIMEOUT, 0);
}

static void watch_free(watch *w) {
    LIST_REMOVE(w, link);
    event_free(w->event);
    free(w);
}

static int set_watch(CURL *easy, curl_socket_t fd, int wanted, void *context, void *old) {
    (void)easy;
    http_client *client = context;
    if (old)
        watch_free(old);
    watch *w = NULL;
    if (wanted != CURL_POLL_REMOVE) {
        int what = (wanted & CURL_POLL_IN ? EV_READ : 0) | (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
        w = xmalloc(sizeof *w);
        w->event = event_new(loop_events(client->loop), fd, (short)(what | EV_PERSIST),
                             on_socket_ready, client);
        event_add(w->event, NULL);
        LIST_INSERT_HEAD(&client->watches, w, link);
    }
    curl_multi_assign(client->multi, fd, w);
    return 0;
}

static int set_timeout(CURLM *multi, long delay, void *context) {
    (void)multi;
    http_client *client = context;
    timer_stop(client->timer);
    /* curl rounds down and asks only once, so a wake-up that is early by its clock would be lost.
     */
    if (delay >= 0)
        timer_start(client->timer, delay + 2);
    if (delay == 0)
        loop_defer(client->loop, &client->kick);
    return 0;
}

static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *to) {
    (void)context, (void)purpose;
    int fd = socket(to->family, to->socktype | SOCK_CLOEXEC, to->protocol);
    if (fd >= 0)
        socket_tune(fd);
    return fd;
}

static size_t take_reply(char *data, size_t size, size_t count, void *context) {
    http_call *call = context;
    if (size * count > call->max_reply - buffer_size(&call->reply))
        return 0;
    buffer_append(&call->reply, data, size * count);
    return size * count;
}

http_client *http_client_new(loop *l, const http_tls *files) {
    curl_global_init(CURL_GLOBAL_DEFAULT);
    http_client *client = xmalloc(sizeof *client);
    *client = (http_client){
        .loop = l,
        .multi = curl_multi_init(),
        .timer = timer_new(l, on_timeout, client),
        .kick = {.run = on_timeout, .context = client},
        .files = files ? *files : (http_tls){0},
    };
    if (!client->multi)
        abort();
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETFUNCTION, set_watch);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_MAXCONNECTS, (long)KEPT_CONNECTIONS);
    return client;
}

http_client *http_client_for_peers(loop *l) {
    http_client *client = http_client_new(l, NULL);
    client->peers = loop_tls(l);
    return client;
}

void http_client_free(http_client *client) {
    if (!client)
        return;
    for (http_call *call = LIST_FIRST(&client->calls), *next; call; call = next) {
        next = LIST_NEXT(call, link);
        http_call_cancel(call);
    }
    curl_multi_cleanup(client->multi);
    for (watch *w = LIST_FIRST(&client->watches), *next; w; w = next) {
        next = LIST_NEXT(w, link);
        watch_free(w);
    }
    task_cancel(&client->kick);
    timer_free(client->timer);
    free(client);
    curl_global_cleanup();
}

static CURLcode lend_trust(CURL *easy, void *context, void *peers) {
    (void)easy;
    tls_lend_trust(peers, context);
    return CURLE_OK;
}

/* curl is given no authorities of its own, so one that is not built on OpenSSL trusts nobody. */
static void trust_peers(CURL *easy, const tls *peers) {
    curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "https");
    curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(easy, CURLOPT_SSL_SESSIONID_CACHE, 0L);
    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(easy, CURLOPT_SSL_CTX_FUNCTION, lend_trust);
    curl_easy_setopt(easy, CURLOPT_SSL_CTX_DATA, peers);
}

static void set_transport(CURL *easy, const http_tls *files) {
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(easy, CURLOPT_DNS_CACHE_TIMEOUT, (long)NAME_CACHE_SECONDS);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Without this, giving up on a call waits for its name look-up, and the whole loop with it. */
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
#endif
    if (files->ca_file) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, files->ca_file);
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    curl_easy_setopt(easy, CURLOPT_SSLCERT, files->certificate_file);
    curl_easy_setopt(easy, CURLOPT_SSLKEY, files->key_file);
}

static void set_request(http_call *call, const http_call_options *options) {
    CURL *easy = call->easy;
    curl_easy_setopt(easy, CURLOPT_URL, options->url);
    curl_easy_setopt(easy, CURLOPT_USERAGENT, "ringcache/" RINGCACHE_VERSION);
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, options->method);
    call->headers = curl_slist_append(NULL, "Expect:");
    if (options->header)
        call->headers = curl_slist_append(call->headers, options->header);
    if (options->bearer) {
        curl_easy_setopt(easy, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(easy, CURLOPT_XOAUTH2_BEARER, options->bearer);
    }
    if (options->body.size > 0) {
        call->headers = curl_slist_append(call->headers, "Content-Type: application/json");
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)options->body.size);
        if (options->borrow_body)
            curl_easy_setopt(easy, CURLOPT_POSTFIELDS, options->body.data);
        else
            curl_easy_setopt(easy, CURLOPT_COPYPOSTFIELDS, options->body.data);
    }
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, call->headers);
}

http_call *http_client_send(http_client *client, const http_call_options *options) {
    http_call *call = xmalloc(sizeof *call);
    *call = (http_call){
        .client = client,
        .easy = curl_easy_init(),
        .max_reply = options->max_reply ? options->max_reply : DEFAULT_MAX_REPLY,
        .done = options->done,
        .context = options->context,
    };
    CURL *easy = call->easy;
    if (!easy)
        abort();
    set_transport(easy, &client->files);
    if (client->peers)
        trust_peers(easy, client->peers);
    set_request(call, options);
    curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS,
                     (long)(options->timeout > 0 ? options->timeout : DEFAULT_TIMEOUT));
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_reply);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, call);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, call->error);
    curl_easy_setopt(easy, CURLOPT_PRIVATE, call);
    LIST_INSERT_HEAD(&client->calls, call, link);
    if (curl_multi_add_handle(client->multi, easy) != CURLM_OK)
        abort();
    return call;
}

void http_call_cancel(http_call *call) {
    if (!call)
        return;
    detach(call);
    destroy(call);
}
