/* INFO: what client libraries and tools ask before they trust a server. It waits for no node, so it
 * works while the cluster does not. The cluster's figures come with the answers to pings. */
#include "balancer/resp/config_commands.h"
#include "balancer/resp/local.h"
#include "balancer/routing/router.h"

#include <inttypes.h>

/* Older nodes tell none. */
static bool has_figures(const balancer *b) {
    return b->router->ring && b->router->ring->protocol >= PROTOCOL_COLLECTIONS;
}

static void write_server(const balancer *b, buffer *out) {
    millis uptime = loop_now(b->loop) - b->started;
    buffer_printf(out,
                  "redis_version:" REDIS_VERSION "\r\nringcache_version:" RINGCACHE_VERSION "\r\n"
                  "redis_mode:standalone\r\narch_bits:%zu\r\nprocess_id:%" PRIu32 "\r\n"
                  "run_id:%040" PRIx64 "\r\ntcp_port:%u\r\n"
                  "uptime_in_seconds:%" PRId64 "\r\nuptime_in_days:%" PRId64 "\r\n",
                  8 * sizeof(void *), b->identity.pid, b->identity.token, b->resp->bound.port,
                  uptime / 1000, uptime / 86400000);
}

static void write_clients(const balancer *b, buffer *out) {
    buffer_printf(out, "connected_clients:%zu\r\nmaxclients:%zu\r\nblocked_clients:0\r\n",
                  b->clients.count, b->clients.limit);
}

static void write_size(buffer *out, const char *name, uint64_t bytes) {
    buffer_printf(out, "%s:%" PRIu64 "\r\n%s_human:", name, bytes, name);
    const char *unit = "BKMGTPE";
    double size = (double)bytes;
    for (; size >= 1024; unit++)
        size /= 1024;
    buffer_printf(out, "%.*f%c\r\n", *unit == 'B' ? 0 : 2, size, *unit);
}

static void write_memory(const balancer *b, buffer *out) {
    if (has_figures(b))
        write_size(out, "used_memory", router_figures(b->router).memory_used);
    write_size(out, "maxmemory", config_max_memory(b));
    buffer_printf(out, "maxmemory_policy:%s\r\n", config_eviction_policy(b));
}

static void write_stats(const balancer *b, buffer *out) {
    key_totals keys = b->router->totals;
    buffer_printf(
        out, "total_connections_received:%" PRIu64 "\r\ntotal_commands_processed:%" PRIu64 "\r\n",
        b->resp->accepted, b->resp->commands);
    if (has_figures(b))
        buffer_printf(out, "expired_keys:%" PRIu64 "\r\nevicted_keys:%" PRIu64 "\r\n",
                      keys.expiries, keys.evictions);
    else
        keys = (key_totals){.hits = b->resp_counts.hits, .misses = b->resp_counts.misses};
    buffer_printf(out, "keyspace_hits:%" PRIu64 "\r\nkeyspace_misses:%" PRIu64 "\r\n", keys.hits,
                  keys.misses);
}

static void write_keyspace(const balancer *b, buffer *out) {
    node_figures all = router_figures(b->router);
    for (unsigned i = 0; i < DATABASE_COUNT; i++)
        if (all.databases[i].keys > 0)
            buffer_printf(out, "db%u:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=0\r\n", i,
                          all.databases[i].keys, all.databases[i].expiring);
}

static const struct {
    const char *title;
    void (*write)(const balancer *b, buffer *out);
    const char *text; /* if it never changes */
} sections[] = {
    {"Server", .write = write_server},
    {"Clients", .write = write_clients},
    {"Memory", .write = write_memory},
    {"Persistence", .text = "loading:0\r\nasync_loading:0\r\naof_enabled:0\r\n"},
    {"Stats", .write = write_stats},
    {"Replication", .text = "role:master\r\nconnected_slaves:0\r\n"},
    {"Cluster", .text = "cluster_enabled:0\r\n"},
    {"Keyspace", .write = write_keyspace},
};

static bool asks_for(const local_call *call, const char *title) {
    for (const slice *word = call->arguments; word < call->arguments + call->count; word++)
        if (slice_is_word(*word, title) || slice_is_word(*word, "default") ||
            slice_is_word(*word, "all") || slice_is_word(*word, "everything"))
            return true;
    return call->count == 0;
}

void run_info(const local_call *call) {
    buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!asks_for(call, sections[i].title))
            continue;
        buffer_printf(&text, "%s# %s\r\n", buffer_size(&text) ? "\r\n" : "", sections[i].title);
        if (sections[i].write)
            sections[i].write(call->client->server->balancer, &text);
        else
            buffer_append_slice(&text, slice_of(sections[i].text));
    }
    resp_put_verbatim(call->reply, buffer_slice(&text));
    buffer_free(&text);
}
