/* etcd's v3 JSON API: calls that move on to the next endpoint when one fails, and the pieces of its
 * messages. Keys and values travel as base64, 64-bit numbers as strings, and zeros not at all. */
#pragma once

#include "common/base/json.h"
#include "common/http/client.h"

typedef struct etcd_client etcd_client;

/* http:// or https:// URLs, with commas between. */
bool etcd_check_urls(const char *urls, failure *why);

etcd_client *etcd_client_new(loop *loop, const char *urls, const http_tls *tls);
void etcd_client_free(etcd_client *client);

/* `reply` is borrowed. If it is NULL, `why` says what went wrong, and the outcome is unknown. */
typedef void etcd_callback(void *context, const cJSON *reply, const failure *why);

/* One call at a time. The owner embeds it, and sets the first two fields. */
typedef struct {
    etcd_client *client;
    void *context;
    etcd_callback *done;
    http_call *in_flight;
    size_t endpoint;
} etcd_call;

/* Deletes `body`. `done` is called from the loop, within a second or so. */
void etcd_send(etcd_call *call, const char *path, cJSON *body, etcd_callback *done);
void etcd_cancel(etcd_call *call);

/* --- Requests --- */

void etcd_add_integer(cJSON *object, const char *name, int64_t number);

/* A transaction runs its `then` operations if every condition holds, and else its `otherwise`. */
typedef struct {
    cJSON *json;
    cJSON *conditions, *then, *otherwise; /* parts of `json` */
} etcd_txn;

typedef enum {
    ETCD_CREATED,  /* the revision that created the key; 0 if it is absent */
    ETCD_MODIFIED, /* the revision that last changed it; 0 if it is absent */
    ETCD_LEASE,
} etcd_property;

#define ETCD_TXN_PATH "/v3/kv/txn"

etcd_txn etcd_txn_new(void);
void etcd_require(etcd_txn txn, const char *key, etcd_property property, int64_t expected);

void etcd_get(cJSON *branch, const char *key);
void etcd_get_prefix(cJSON *branch, const char *prefix);
/* With a `lease` other than 0, the key lasts only as long as that does. */
void etcd_put(cJSON *branch, const char *key, slice value, int64_t lease);
void etcd_delete(cJSON *branch, const char *key);

/* --- Replies. These take NULL, and read whatever is missing as zero or NULL. --- */

const cJSON *etcd_field(const cJSON *object, const char *name);
int64_t etcd_integer(const cJSON *object, const char *name);
/* The first key that a transaction's operation `index` found. Further ones follow by `next`. */
const cJSON *etcd_found(const cJSON *reply, int index);
/* Appends that key's value. Even an empty one leaves `out` with memory. */
void etcd_value(const cJSON *found, buffer *out);
