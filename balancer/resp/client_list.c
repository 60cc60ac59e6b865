/* CLIENT LIST and CLIENT INFO, with Redis's fields. They know this balancer's RESP clients. */
#include "balancer/resp/local.h"
#include "common/base/alloc.h"

#include <inttypes.h>

static const char *addresses_of(resp_client *c) {
    if (c->addresses)
        return c->addresses;
    address peer = {0}, own = {0};
    int fd = connection_socket(c->connection);
    address_of_peer(fd, &peer);
    address_of_socket(fd, &own);
    buffer text = {0};
    buffer_printf(&text, "addr=%s laddr=%s fd=%d%c", address_format(&peer).text,
                  address_format(&own).text, fd, '\0');
    c->addresses = xstrdup(buffer_data(&text));
    buffer_free(&text);
    return c->addresses;
}

static void describe(buffer *out, resp_client *c) {
    millis now = loop_now(c->server->balancer->loop);
    size_t unsent = connection_unsent(c->connection);
    buffer_printf(out,
                  "id=%" PRIu64 " %s name=%s age=%" PRId64 " idle=%" PRId64 " flags=%c db=%u sub=0 "
                  "psub=0 ssub=0 multi=%" PRId64
                  " qbuf=%zu qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 "
                  "rbp=0 obl=0 oll=0 omem=%zu tot-mem=%zu events=%s cmd=%s user=default redir=-1 "
                  "resp=%d\n",
                  c->id, addresses_of(c), c->name ? c->name : "", (now - c->opened_at) / 1000,
                  (now - c->active_at) / 1000, c->multi.open ? 'x' : 'N', c->database,
                  c->multi.open ? (int64_t)c->multi.count : -1, c->backlog, unsent,
                  sizeof *c + c->backlog + unsent, unsent ? "rw" : "r",
                  c->last_command ? c->last_command : "NULL", c->resp3 ? 3 : 2);
}

void run_client_info(const local_call *call) {
    buffer text = {0};
    describe(&text, call->client);
    resp_put_verbatim(call->reply, buffer_slice(&text));
    buffer_free(&text);
}

static int by_id(const void *a, const void *b) {
    uint64_t x = (*(resp_client *const *)a)->id, y = (*(resp_client *const *)b)->id;
    return (x > y) - (x < y);
}

/* Oldest first, for the caller to free. */
static resp_client **all_clients(const resp_server *server, size_t *count) {
    resp_client *each;
    *count = 0;
    LIST_FOREACH (each, &server->clients, siblings)
        ++*count;
    resp_client **all = xcalloc(*count, sizeof(resp_client *)), **place = all + *count;
    LIST_FOREACH (each, &server->clients, siblings)
        *--place = each;
    return all;
}

/* These two return false, having written the error. */

static bool describe_type(const local_call *call, resp_client **all, size_t count, buffer *text) {
    static const char *const absent_types[] = {"master", "replica", "slave", "pubsub"};
    slice type = call->count > 1 ? call->arguments[2] : SLICE("normal");
    for (size_t i = 0; i < COUNT_OF(absent_types); i++)
        if (slice_is_word(type, absent_types[i]))
            return true;
    if (!slice_is_word(type, "normal")) {
        resp_put_error(call->reply, "ERR Unknown client type '%.*s'", QUOTED(type));
        return false;
    }
    for (size_t i = 0; i < count; i++)
        describe(text, all[i]);
    return true;
}

static bool describe_named(const local_call *call, resp_client **all, size_t count, buffer *text) {
    resp_client wanted, *key = &wanted;
    for (size_t i = 2; i < call->count; i++) {
        int64_t id;
        if (!parse_redis_integer(call->arguments[i], &id)) {
            resp_put_error(call->reply, "ERR Invalid client ID");
            return false;
        }
        wanted.id = (uint64_t)id;
        resp_client **found = bsearch(&key, all, count, sizeof(resp_client *), by_id);
        if (found)
            describe(text, *found);
    }
    return true;
}

void run_client_list(const local_call *call) {
    bool names_ids = call->count > 2 && slice_is_word(call->arguments[1], "id");
    bool names_type = call->count == 3 && slice_is_word(call->arguments[1], "type");
    if (call->count > 1 && !names_ids && !names_type) {
        resp_put_error(call->reply, ERROR_SYNTAX);
        return;
    }
    size_t count;
    resp_client **all = all_clients(call->client->server, &count);
    buffer text = {0};
    if ((names_ids ? describe_named : describe_type)(call, all, count, &text))
        resp_put_verbatim(call->reply, buffer_slice(&text));
    buffer_free(&text);
    free(all);
}
