#include "master/state/etcd_client.h"

#include "common/base/alloc.h"
#include "common/base/base64.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/net/address.h"

#include <inttypes.h>
#include <stdio.h>

/* Short enough to try two endpoints within what is left of a lease. */
#define CALL_TIMEOUT 1000
#define MAX_ENDPOINTS 16

typedef struct {
    char url[sizeof(address_text) + sizeof "https://"];
} endpoint;

typedef struct {
    endpoint all[MAX_ENDPOINTS];
    size_t count;
} endpoint_list;

struct etcd_client {
    http_client *http;
    endpoint_list endpoints;
    size_t current;
};

static bool parse_endpoint(slice text, endpoint *out, failure *why) {
    if (memchr(text.data, '@', text.size))
        return fail(why, "a URL cannot carry a user name (try --etcd-cert)");
    slice host = text;
    bool secure = slice_take_prefix(&host, SLICE("https://"));
    if (!secure && !slice_take_prefix(&host, SLICE("http://")))
        return fail(why, "expected a URL such as http://127.0.0.1:2379, not \"%.*s\"",
                    SLICE_QUOTE(text));
    if (host.size > 0 && host.data[host.size - 1] == '/')
        host.size--;
    address where;
    if (!address_parse_host(host, secure ? 443 : 80, &where, why))
        return false;
    snprintf(out->url, sizeof out->url, "%s://%s", secure ? "https" : "http",
             address_format(&where).text);
    return true;
}

static bool parse_endpoints(const char *urls, endpoint_list *list, failure *why) {
    for (list->count = 0; list->count < MAX_ENDPOINTS;) {
        size_t size = strcspn(urls, ",");
        if (!parse_endpoint((slice){urls, size}, &list->all[list->count++], why))
            return false;
        if (urls[size] == '\0')
            return true;
        urls += size + 1;
    }
    return fail(why, "more than %d URLs", MAX_ENDPOINTS);
}

bool etcd_check_urls(const char *urls, failure *why) {
    endpoint_list list;
    return parse_endpoints(urls, &list, why);
}

etcd_client *etcd_client_new(loop *loop, const char *urls, const http_tls *tls) {
    etcd_client *client = xcalloc(1, sizeof *client);
    failure unused;
    parse_endpoints(urls, &client->endpoints, &unused);
    client->http = http_client_new(loop, tls);
    return client;
}

void etcd_client_free(etcd_client *client) {
    http_client_free(client->http);
    free(client);
}

/* NULL if the call succeeded. */
static const char *trouble_with(const http_result *result, const cJSON *reply) {
    const cJSON *error = etcd_field(reply, "error");
    /* A streaming call, as lease renewal is, reports its errors one level down, under a 200. */
    const char *message = cJSON_GetStringValue(etcd_field(error, "message"));
    if (message || cJSON_IsString(error))
        return message ? message : error->valuestring;
    /* From 3.6 on, other calls have no `error`. */
    message = cJSON_GetStringValue(etcd_field(reply, "message"));
    if (message && result->status != 200)
        return message;
    if (result->status == 404)
        return "status 404: it has no v3 JSON gateway (set enable-grpc-gateway: true in etcd's "
               "configuration; it must be 3.4 or later, and the URL a client URL)";
    if (result->status != 200)
        return result->error;
    return etcd_field(reply, "header") || etcd_field(reply, "result") ? NULL
                                                                      : "its answer is not etcd's";
}

static void answered(void *context, const http_result *result) {
    etcd_call *call = context;
    etcd_client *client = call->client;
    call->in_flight = NULL;

    failure why;
    cJSON *reply = json_parse(result->body, &why);
    const char *trouble = trouble_with(result, reply);
    if (trouble) {
        fail(&why, "etcd at %s: %s", client->endpoints.all[call->endpoint].url, trouble);
        if (client->current == call->endpoint)
            client->current = (client->current + 1) % client->endpoints.count;
    }
    call->done(call->context, trouble ? NULL : reply, &why);
    cJSON_Delete(reply);
}

void etcd_send(etcd_call *call, const char *path, cJSON *body, etcd_callback *done) {
    etcd_client *client = call->client;
    call->endpoint = client->current;
    call->done = done;

    char url[sizeof(endpoint) + 32];
    snprintf(url, sizeof url, "%s%s", client->endpoints.all[call->endpoint].url, path);
    buffer text = {0};
    json_print(body, &text);
    call->in_flight = http_client_send(client->http, &(http_call_options){
                                                         .url = url,
                                                         .body = buffer_slice(&text),
                                                         .timeout = CALL_TIMEOUT,
                                                         .done = answered,
                                                         .context = call,
                                                     });
    buffer_free(&text);
    cJSON_Delete(body);
}

void etcd_cancel(etcd_call *call) {
    http_call_cancel(call->in_flight);
    call->in_flight = NULL;
}

void etcd_add_integer(cJSON *object, const char *name, int64_t number) {
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, number);
    cJSON_AddStringToObject(object, name, text);
}

static void add_bytes(cJSON *object, const char *name, slice bytes) {
    buffer text = {0};
    base64_encode(&text, bytes);
    buffer_append(&text, "", 1);
    cJSON_AddStringToObject(object, name, buffer_data(&text));
    buffer_free(&text);
}

etcd_txn etcd_txn_new(void) {
    etcd_txn txn = {.json = cJSON_CreateObject()};
    txn.conditions = cJSON_AddArrayToObject(txn.json, "compare");
    txn.then = cJSON_AddArrayToObject(txn.json, "success");
    txn.otherwise = cJSON_AddArrayToObject(txn.json, "failure");
    return txn;
}

void etcd_require(etcd_txn txn, const char *key, etcd_property property, int64_t expected) {
    static const struct {
        const char *target, *field;
    } properties[] = {
        [ETCD_CREATED] = {"CREATE", "create_revision"},
        [ETCD_MODIFIED] = {"MOD", "mod_revision"},
        [ETCD_LEASE] = {"LEASE", "lease"},
    };
    cJSON *condition = json_append_object(txn.conditions);
    add_bytes(condition, "key", slice_of(key));
    cJSON_AddStringToObject(condition, "result", "EQUAL");
    cJSON_AddStringToObject(condition, "target", properties[property].target);
    etcd_add_integer(condition, properties[property].field, expected);
}

static cJSON *add_operation(cJSON *branch, const char *kind, const char *key) {
    cJSON *operation = cJSON_AddObjectToObject(json_append_object(branch), kind);
    add_bytes(operation, "key", slice_of(key));
    return operation;
}

void etcd_get(cJSON *branch, const char *key) {
    add_operation(branch, "request_range", key);
}

void etcd_get_prefix(cJSON *branch, const char *prefix) {
    char *end = xstrdup(prefix);
    end[strlen(end) - 1]++;
    add_bytes(add_operation(branch, "request_range", prefix), "range_end", slice_of(end));
    free(end);
}

void etcd_put(cJSON *branch, const char *key, slice value, int64_t lease) {
    cJSON *put = add_operation(branch, "request_put", key);
    add_bytes(put, "value", value);
    etcd_add_integer(put, "lease", lease);
}

void etcd_delete(cJSON *branch, const char *key) {
    add_operation(branch, "request_delete_range", key);
}

const cJSON *etcd_field(const cJSON *object, const char *name) {
    return json_field((json_reader){.object = object}, name);
}

int64_t etcd_integer(const cJSON *object, const char *name) {
    const char *text = cJSON_GetStringValue(etcd_field(object, name));
    int64_t number;
    return text && parse_signed(slice_of(text), &number) ? number : 0;
}

const cJSON *etcd_found(const cJSON *reply, int index) {
    const cJSON *response = cJSON_GetArrayItem(etcd_field(reply, "responses"), index);
    return cJSON_GetArrayItem(etcd_field(etcd_field(response, "response_range"), "kvs"), 0);
}

void etcd_value(const cJSON *found, buffer *out) {
    const char *text = cJSON_GetStringValue(etcd_field(found, "value"));
    size_t size = text ? strlen(text) : 0;
    buffer_commit(out,
                  base64_decode((slice){text, size}, buffer_reserve(out, size + 1), size).size);
}
