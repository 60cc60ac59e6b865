/* INFO and CONFIG GET: what client libraries and tools ask before they trust a server. Neither
 * needs a node, so both work while the cluster does not. */
#include "balancer/resp/local.h"

#include <inttypes.h>

#define EVICTION_POLICY "allkeys-lru"

static uint64_t memory_limit(const balancer *b) {
    const ring *current = b->router->ring;
    uint64_t total = 0;
    for (size_t i = 0; current && i < current->nodes.count; i++) {
        const member *node = &current->nodes.members[i];
        if (node->state == MEMBER_ACTIVE && !member_is_down(node))
            total += node->identity.memory_limit;
    }
    return total;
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

static void write_memory(const balancer *b, buffer *out) {
    buffer_printf(out, "maxmemory:%" PRIu64 "\r\nmaxmemory_policy:" EVICTION_POLICY "\r\n",
                  memory_limit(b));
}

static void write_stats(const balancer *b, buffer *out) {
    buffer_printf(out,
                  "total_connections_received:%" PRIu64 "\r\ntotal_commands_processed:%" PRIu64
                  "\r\n"
                  "keyspace_hits:%" PRIu64 "\r\nkeyspace_misses:%" PRIu64 "\r\n",
                  b->resp->accepted, b->resp->commands, b->resp_counts.hits, b->resp_counts.misses);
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
    {"Keyspace", .text = ""},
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

static bool any_pattern_matches(const local_call *call, const char *name) {
    for (size_t i = 1; i < call->count; i++)
        if (local_name_matches(name, call->arguments[i]))
            return true;
    return false;
}

void run_config_get(const local_call *call) {
    const balancer *b = call->client->server->balancer;
    const struct {
        const char *name, *text;
        uint64_t number; /* if there is no text */
    } settings[] = {
        {"appendonly", .text = "no"},
        {"cluster-enabled", .text = "no"},
        {"databases", .number = DATABASE_COUNT},
        {"maxclients", .number = b->clients.limit},
        {"maxmemory", .number = memory_limit(b)},
        {"maxmemory-policy", .text = EVICTION_POLICY},
        {"notify-keyspace-events", .text = ""},
        {"port", .number = b->resp->bound.port},
        {"proto-max-bulk-len", .number = b->router->settings.max_value},
        {"save", .text = ""},
        {"timeout", .number = 0},
    };
    bool wanted[COUNT_OF(settings)];
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        count += wanted[i] = any_pattern_matches(call, settings[i].name);
    resp_put_map(call->reply, count);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (!wanted[i])
            continue;
        resp_put_text(call->reply, settings[i].name);
        if (settings[i].text)
            resp_put_text(call->reply, settings[i].text);
        else
            resp_put_number_text(call->reply, settings[i].number);
    }
}
