#include "master/config/config.h"

#include "common/base/random.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "master/events/webhook.h"
#include "master/state/etcd_client.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define MOST_NODES 10000
#define MOST_FIRST_VNODES 16384
#define DAY ((millis)24 * 60 * 60 * 1000)
#define CLUSTER_NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
#define CLUSTER_NAME_SIZE 64

#define FIELD(name) OPTION_FIELD(config, name)
#define SETTING(name) FIELD(policy.settings.name)

static const char *const ack_modes[] = {
    [WRITE_ACK_PRIMARY] = "primary",
    [WRITE_ACK_MAJORITY] = "majority",
    [WRITE_ACK_ALL] = "all",
    NULL,
};
static const char *const spawn_modes[] = {[SPAWN_LOCAL] = "local", [SPAWN_NONE] = "none", NULL};

static const option options[] = {
    {"listen", OPTION_ADDRESS, FIELD(listen), "127.0.0.1:7001",
     .help = "admin API and dashboard; spawned processes listen on the same host"},
    {"advertise", OPTION_TEXT, FIELD(advertise), .placeholder = "HOST[:PORT]",
     .help = "how other hosts reach this master and what it spawns"},
    {"balancers", OPTION_COUNT, FIELD(balancers), "2", "balancers to spawn", .most = MAX_BALANCERS},
    {"balancer-port", OPTION_COUNT, FIELD(balancer_port), "7005",
     "first of the balancers' HTTP ports; 0 picks free ones", .most = UINT16_MAX,
     .placeholder = "PORT"},
    {"redis-port", OPTION_PORT, FIELD(redis_port), "7379",
     .help = "first of the balancers' Redis ports; 0 picks free ones, off disables them"},
    {"max-clients", OPTION_COUNT, FIELD(max_clients),
     .help = "most clients of each spawned balancer (default: the balancer's own)", .least = 1},
    {"client-memory", OPTION_SIZE, FIELD(client_memory),
     .help = "one balancer's budget for all its clients' requests and replies (default: 256M, or "
             "twice --max-value if that is more)",
     .least = 4 * MIB},
    {"nodes", OPTION_COUNT, FIELD(policy.nodes), "2",
     "child nodes at the start, and the least that shrinking leaves", .most = MOST_NODES},
    {"max-nodes", OPTION_COUNT, FIELD(policy.max_nodes), "8",
     "most child nodes to grow to; the default rises with --nodes", .least = 1, .most = MOST_NODES},
    {"node-memory", OPTION_SIZE, FIELD(policy.node_memory), "256M",
     "each spawned node's limit for items and index", .least = SMALLEST_NODE_MEMORY,
     .most = LARGEST_NODE_MEMORY},
    {"max-items", OPTION_COUNT, SETTING(max_items), "0",
     "a virtual node with this many items is overloaded; 0 for no limit", .most = JSON_LARGEST},
    {"max-rate", OPTION_TEXT, FIELD(max_rate), "auto", .placeholder = "N|auto|off",
     .help =
         "a node that is busy 80 % of 10 s is overloaded; with N, so is a virtual node that gets "
         "N commands a second for 3 s"},
    {"hot-memory", OPTION_SIZE, SETTING(hot_memory), "16M",
     "each balancer's room for hot keys; 0 turns read leases off", .most = 64 * KIB * MIB},
    {"vnodes", OPTION_COUNT, FIELD(policy.vnodes), "1", "virtual nodes for each starting node",
     .least = 1, .most = 1024},
    {"copies", OPTION_COUNT, FIELD(policy.copies), "2",
     "copies of each key, as far as there are nodes", .least = 1, .most = MAX_COPIES},
    {"write-ack", OPTION_CHOICE, SETTING(write_ack), "majority",
     "the copies that hold a write before it is answered", .choices = ack_modes},
    {"failure-timeout", OPTION_DURATION, SETTING(failure_timeout), "2s",
     "the longest pause of a node that is no failure", .least = 50, .most = DAY},
    {"lost-after", OPTION_DURATION, FIELD(policy.lost_after), "30s",
     .help = "silence of every copy after which a virtual node restarts empty; 0 for never"},
    {"request-timeout", OPTION_DURATION, SETTING(request_timeout), "10s",
     "how long a balancer holds a request", .least = 1, .most = DAY},
    {"shrink-after", OPTION_DURATION, FIELD(policy.shrink_after), "10m",
     .help = "time at low use before a spawned node is retired; 0 for never"},
    {"migration-rate", OPTION_SIZE, SETTING(migration_rate), "0",
     "snapshot bytes a second from each node; 0 for no limit", .most = JSON_LARGEST},
    {"evict", OPTION_CHOICE, SETTING(evict), "all",
     "what a full cluster may evict; with nothing to evict, it refuses writes that need memory",
     .choices = evict_names},
    {"script-timeout", OPTION_DURATION, SETTING(script_timeout),
     .help = "how long a request's scripts may run (default: a quarter of --failure-timeout)",
     .least = 1, .most = DAY},
    {"script-memory", OPTION_SIZE, SETTING(script_memory), "64M",
     "the memory that a script may take", .least = 64 * KIB, .most = 512 * MIB},
    {"whole-databases", OPTION_LIST, FIELD(whole_databases), .placeholder = "N[,N]",
     .help = "databases of a new cluster whose keys all share one position, and so are atomic "
             "together (default: none)"},
    {"max-value", OPTION_SIZE, SETTING(max_value), "16M",
     "largest string, or element of a collection", .least = 1, .most = 512 * MIB},
    {"hash-seed", OPTION_COUNT, SETTING(hash_seed),
     .help = "seed of a new cluster's key hash, for repeatable placement (default: random)"},
    {"state-dir", OPTION_PATH, FIELD(state_dir), .placeholder = "DIR",
     .help = "where the ring is stored (default: $XDG_STATE_HOME/ringcache/PORT)"},
    {"save-file", OPTION_PATH, FIELD(save_file), .placeholder = "FILE",
     .help = "where a stop that ends the cluster saves its data, for the next start to load"},
    {"etcd", OPTION_LIST, FIELD(etcd), .placeholder = "URL[,URL]",
     .help = "store the ring in etcd, and elect a leader among masters"},
    {"cluster", OPTION_TEXT, FIELD(cluster_name), "default", "this cluster's name in etcd",
     .placeholder = "NAME"},
    {"etcd-ca", OPTION_PATH, FIELD(etcd_tls.ca_file), .placeholder = "FILE",
     .help = "the authority that signed etcd's certificate (PEM)"},
    {"etcd-cert", OPTION_PATH, FIELD(etcd_tls.certificate_file), .placeholder = "FILE",
     .help = "a client certificate for etcd (PEM)"},
    {"etcd-key", OPTION_PATH, FIELD(etcd_tls.key_file), .placeholder = "FILE",
     .help = "that certificate's key (PEM)"},
    {"spawn", OPTION_CHOICE, FIELD(spawn), "local", "whether to start child nodes on this machine",
     .choices = spawn_modes},
    {"spawn-command", OPTION_TEXT, FIELD(spawn_command), .placeholder = "CMD",
     .help = "a shell command that starts one child node, wherever it likes"},
    {"spawn-timeout", OPTION_DURATION, FIELD(spawn_timeout), "1m",
     "how long a spawned process has to join", .least = 1, .most = DAY},
    {"keep-children", OPTION_FLAG, FIELD(keep_children),
     .help = "leave spawned processes running at SIGINT or SIGTERM (default with --etcd)"},
    {"webhook", OPTION_TEXT, FIELD(webhook), .help = "POST each event there", .placeholder = "URL"},
};

const program_spec master_program = {
    .name = "ringcache-master",
    .summary =
        "Runs a ringcache cluster: starts balancers and child nodes, and changes the ring as "
        "they fill, fail, join and leave.",
    .options = options,
    .option_count = COUNT_OF(options),
    .takes_token = true,
};

static bool given(const config *c, const char *flag) {
    return options_given(&c->program->own, flag);
}

static bool check_shape(const config *c, failure *why) {
    const cluster_policy *policy = &c->policy;
    if (policy->max_nodes < policy->nodes)
        return fail(why, "--max-nodes %u is less than --nodes %u", policy->max_nodes,
                    policy->nodes);
    if (policy->nodes * policy->vnodes > MOST_FIRST_VNODES)
        return fail(why, "--vnodes times --nodes must be at most %d", MOST_FIRST_VNODES);
    if (policy->settings.script_timeout > policy->settings.failure_timeout / 2)
        return fail(why, "--script-timeout must be at most half of --failure-timeout, or a script "
                         "could make its node miss its heartbeats");
    if (c->spawn_command && c->spawn == SPAWN_NONE)
        return fail(why, "--spawn none and --spawn-command contradict each other");
    return true;
}

static bool read_whole_databases(config *c, failure *why) {
    slice rest = slice_of(c->whole_databases ? c->whole_databases : "none");
    for (rest.size *= !slice_is_word(rest, "none"); rest.size > 0;) {
        slice next = slice_take_until(&rest, ',');
        uint64_t database;
        if (!parse_unsigned(next, &database) || database >= DATABASE_COUNT)
            return fail(why, "--whole-databases takes numbers from 0 to %d, and \"%.*s\" is none",
                        DATABASE_COUNT - 1, SLICE_QUOTE(next));
        c->policy.settings.whole_databases |= (uint16_t)(1U << database);
    }
    return true;
}

static bool read_max_rate(config *c, failure *why) {
    slice text = slice_of(c->max_rate);
    c->policy.ignores_load = slice_is_word(text, "off");
    if (c->policy.ignores_load || slice_is_word(text, "auto"))
        return true;
    return (parse_unsigned(text, &c->policy.max_rate) && c->policy.max_rate > 0 &&
            c->policy.max_rate <= UINT32_MAX) ||
           fail(why,
                "--max-rate takes auto, off, or commands a second from 1 to %u, and \"%.*s\" is "
                "none",
                UINT32_MAX, SLICE_QUOTE(text));
}

bool config_fits_cluster(const config *c, const ring *stored, failure *why) {
    if (stored->gate != GATE_OPEN && !c->save_file)
        return fail(why, "this cluster was being saved or loaded; give the same --save-file");
    uint16_t made_with = stored->settings.whole_databases;
    if (!c->whole_databases || c->policy.settings.whole_databases == made_with)
        return true;
    buffer list = {0};
    for (unsigned database = 0; database < DATABASE_COUNT; database++)
        if (made_with >> database & 1)
            buffer_printf(&list, "%s%u", buffer_size(&list) ? "," : "", database);
    slice text = made_with ? buffer_slice(&list) : SLICE("none");
    fail(why,
         "this cluster was made with --whole-databases %.*s, which cannot be changed; leave the "
         "flag out, or start a new cluster",
         SLICE_QUOTE(text));
    buffer_free(&list);
    return false;
}

static bool check_ports(const config *c, failure *why) {
    int count = (int)c->balancers;
    if (c->balancer_port + count - 1 > UINT16_MAX)
        return fail(why, "--balancer-port %d leaves no room for %d balancers", c->balancer_port,
                    count);
    if (c->redis_port + count - 1 > UINT16_MAX)
        return fail(why, "--redis-port %d leaves no room for %d balancers", c->redis_port, count);
    if (c->balancer_port > 0 && c->redis_port > 0 && abs(c->balancer_port - c->redis_port) < count)
        return fail(why, "--balancer-port %d and --redis-port %d overlap, with %d balancers",
                    c->balancer_port, c->redis_port, count);
    return true;
}

static bool check_tls_file(const config *c, const char *flag, const char *path, failure *why) {
    if (path && !(c->etcd && strcasestr(c->etcd, "https://")))
        return fail(why, "--%s needs an https:// URL in --etcd", flag);
    if (path && access(path, R_OK) != 0)
        return fail(why, "--%s: cannot read %s: %s", flag, path, strerror(errno));
    return true;
}

static bool check_etcd(const config *c, failure *why) {
    size_t size = strlen(c->cluster_name);
    if (size > CLUSTER_NAME_SIZE || strspn(c->cluster_name, CLUSTER_NAME_LETTERS) != size)
        return fail(why, "--cluster takes up to %d letters, digits, dots, dashes and underscores",
                    CLUSTER_NAME_SIZE);
    failure cause;
    if (c->etcd && !etcd_check_urls(c->etcd, &cause))
        return fail(why, "--etcd: %s", cause.text);
    if (c->etcd && c->save_file)
        return fail(why, "--save-file cannot go with --etcd: another master could take over and "
                         "leave the file to go stale (use /v1/dump)");
    if (c->etcd_tls.key_file && !c->etcd_tls.certificate_file)
        return fail(why, "--etcd-key needs --etcd-cert");
    return check_tls_file(c, "etcd-ca", c->etcd_tls.ca_file, why) &&
           check_tls_file(c, "etcd-cert", c->etcd_tls.certificate_file, why) &&
           check_tls_file(c, "etcd-key", c->etcd_tls.key_file, why);
}

access_policy config_access(const config *c) {
    return (access_policy){
        .secret = c->program->secret, .no_auth = c->program->no_auth, .advertise = c->advertise};
}

static void judge_balancers(config *c) {
    access_policy policy = config_access(c);
    policy.token = c->program->token;
    policy.serves_clients = true;
    address where = c->listen;
    where.port = (uint16_t)c->balancer_port;
    access_check_listener(&policy, &where, &c->balancers_refusal);
}

bool config_allows_balancers(const config *c, failure *why) {
    return !c->balancers_refusal.text[0] || fail(why, "%s", c->balancers_refusal.text);
}

static bool check_access(const config *c, failure *why) {
    access_policy policy = config_access(c);
    return access_check_listener(&policy, &c->listen, why) &&
           (c->balancers == 0 || config_allows_balancers(c, why));
}

static bool check_addresses(const config *c, failure *why) {
    address advertised;
    failure cause;
    if (c->advertise && !address_advertised(&c->listen, c->advertise, NULL, &advertised, &cause))
        return fail(why, "--advertise: %s", cause.text);
    /* The message leaves the URL out, since it may hold a password. */
    if (c->webhook && !webhook_url_is_valid(c->webhook))
        return fail(why, "--webhook must be an http:// or https:// URL");
    return true;
}

bool config_complete(config *c, const program *program, failure *why) {
    c->program = program;
    if (!given(c, "max-nodes"))
        c->policy.max_nodes = MAX(c->policy.max_nodes, c->policy.nodes);
    if (!given(c, "hash-seed"))
        c->policy.settings.hash_seed = random_identity();
    if (!given(c, "keep-children"))
        c->keep_children = c->etcd != NULL;
    if (c->keep_children && c->save_file && !c->etcd)
        log_warn(
            "with --keep-children a stop does not end the cluster, and so saves no --save-file");
    if (c->spawn_command && c->spawn == SPAWN_LOCAL)
        c->spawn = SPAWN_COMMAND;
    judge_balancers(c);
    return read_whole_databases(c, why) && read_max_rate(c, why) && check_shape(c, why) &&
           check_ports(c, why) && check_etcd(c, why) && check_addresses(c, why) &&
           check_access(c, why);
}
