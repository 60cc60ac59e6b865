#include "balancer/resp/config_commands.h"

#include "balancer/resp/local.h"
#include "common/base/units.h"

#define SETTING_COUNT 12

typedef struct {
    const char *name;
    const char *way_out; /* for whoever wants to change it */
    const char *text;
    uint64_t number; /* if there is no text */
    bool is_secret;
} setting;

typedef struct {
    setting rows[SETTING_COUNT];
} settings;

uint64_t config_max_memory(const balancer *b) {
    const ring *current = b->router->ring;
    uint64_t total = 0;
    for (size_t i = 0; current && i < current->nodes.count; i++) {
        const member *node = &current->nodes.members[i];
        if (node->state == MEMBER_ACTIVE && !member_is_down(node))
            total += node->identity.memory_limit;
    }
    return total;
}

const char *config_eviction_policy(const balancer *b) {
    static const char *const names[] = {[EVICT_ALL] = "allkeys-lru",
                                        [EVICT_EXPIRING] = "volatile-lru",
                                        [EVICT_NONE] = "noeviction"};
    return names[b->router->ring ? ring_evicts(b->router->ring) : EVICT_ALL];
}

static settings current_settings(const balancer *b) {
    return (settings){{
        {"appendonly", "copies protect the data: see --copies", .text = "no"},
        {"cluster-enabled", "clients need know nothing of the cluster", .text = "no"},
        {"databases", "there are always 16", .number = DATABASE_COUNT},
        {"maxclients", "use --max-clients", .number = b->clients.limit},
        {"maxmemory", "use --node-memory and --max-nodes", .number = config_max_memory(b)},
        {"maxmemory-policy", "use --evict", .text = config_eviction_policy(b)},
        {"notify-keyspace-events", "there is no pub/sub", .text = ""},
        {"port", "use --redis-port", .number = b->resp->bound.port},
        {"proto-max-bulk-len", "use --max-value", .number = b->router->settings.max_value},
        {"save", "copies protect the data: see --copies", .text = ""},
        {"timeout", "idle connections are never closed", .number = 0},
        {"requirepass", "use --token-file", .is_secret = true},
    }};
}

static bool is_wanted(const local_call *call, const setting *row) {
    for (size_t i = 1; i < call->count && !row->is_secret; i++)
        if (local_name_matches(row->name, call->arguments[i]))
            return true;
    return false;
}

void run_config_get(const local_call *call) {
    settings all = current_settings(call->client->server->balancer);
    bool wanted[SETTING_COUNT];
    size_t count = 0;
    for (size_t i = 0; i < SETTING_COUNT; i++)
        count += wanted[i] = is_wanted(call, &all.rows[i]);
    resp_put_map(call->reply, count);
    for (size_t i = 0; i < SETTING_COUNT; i++) {
        if (!wanted[i])
            continue;
        resp_put_text(call->reply, all.rows[i].name);
        if (all.rows[i].text)
            resp_put_text(call->reply, all.rows[i].text);
        else
            resp_put_number_text(call->reply, all.rows[i].number);
    }
}

/* Redis's thresholds between layouts, which no command's result depends on. */
static bool only_tunes_layout(slice name) {
    static const char *const names[] = {
        "hash-max-listpack-entries", "hash-max-listpack-value",   "hash-max-ziplist-entries",
        "hash-max-ziplist-value",    "zset-max-listpack-entries", "zset-max-listpack-value",
        "zset-max-ziplist-entries",  "zset-max-ziplist-value",    "list-max-listpack-size",
        "list-max-ziplist-size",     "list-compress-depth",       "set-max-intset-entries",
    };
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (slice_is_word(name, names[i]))
            return true;
    return false;
}

static bool has_value(const setting *row, slice value) {
    uint64_t number;
    if (row->is_secret)
        return false;
    return row->text ? slice_is_word(value, row->text)
                     : parse_size(value, &number) && number == row->number;
}

/* False, having written the error, unless there is nothing to do. */
static bool changes_nothing(resp_writer w, const settings *all, slice name, slice value) {
    for (const setting *row = all->rows; row < all->rows + SETTING_COUNT; row++) {
        if (!slice_is_word(name, row->name))
            continue;
        if (!has_value(row, value))
            resp_put_error(w, "ERR CONFIG SET failed (possibly related to argument '%s') - %s",
                           row->name, row->way_out);
        return has_value(row, value);
    }
    if (!only_tunes_layout(name))
        resp_put_error(w, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                       QUOTED(name));
    return only_tunes_layout(name);
}

void run_config_set(const local_call *call) {
    if (call->count % 2 == 0) {
        resp_put_error(call->reply, ERROR_SYNTAX);
        return;
    }
    settings all = current_settings(call->client->server->balancer);
    for (size_t i = 1; i < call->count; i += 2)
        if (!changes_nothing(call->reply, &all, call->arguments[i], call->arguments[i + 1]))
            return;
    resp_put_status(call->reply, "OK");
}
