#include "master/provision/launch.h"

#include "common/base/alloc.h"
#include "common/base/random.h"
#include "master/base/machine.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

PRINTF_LIKE(2) static void add(word_list *list, const char *format, ...) {
    list->words = xrealloc(list->words, (list->count + 2) * sizeof(char *));
    va_list arguments;
    va_start(arguments, format);
    if (vasprintf(&list->words[list->count++], format, arguments) < 0)
        abort();
    va_end(arguments);
    list->words[list->count] = NULL;
}

/* Nothing, if `value` is NULL. */
static void add_flag(launch *l, const char *flag, const char *value) {
    if (!value)
        return;
    add(&l->arguments, "%s", flag);
    add(&l->arguments, "%s", value);
}

static void add_fact(launch *l, const char *name, const char *value) {
    if (value)
        add(&l->environment, OPTION_PREFIX "%s=%s", name, value);
}

static void add_number(launch *l, const char *flag, uint64_t value) {
    add(&l->arguments, "%s", flag);
    add(&l->arguments, "%" PRIu64, value);
}

static void add_listener(launch *l, const char *flag, const config *c, uint16_t port) {
    address where = c->listen;
    where.port = port;
    add_flag(l, flag, address_format(&where).text);
}

/* The master's own RINGCACHE_ variables are flags of the master: RINGCACHE_ADVERTISE would
 * misconfigure a child, and RINGCACHE_WEBHOOK may hold a password. */
static void begin(launch *l, child_kind kind) {
    *l = (launch){.kind = kind, .ticket = random_identity()};
    for (char **variable = environ; *variable; variable++)
        if (strncmp(*variable, OPTION_PREFIX, strlen(OPTION_PREFIX)) != 0)
            add(&l->environment, "%s", *variable);
    add(&l->environment, OPTION_PREFIX "SPAWN_TICKET=%016" PRIx64, l->ticket);
}

static void add_masters(word_list *list, const char *prefix, const address *self, slice others) {
    add(list, "%s%s%.*s", prefix, address_url(self).text, (int)others.size,
        others.size ? others.data : "");
}

/* An advertised address may be one that works only from outside. But it is the one that a
 * certificate names. */
static address local_address(const config *c) {
    address self = c->listen;
    if (self.is_secure)
        memcpy(self.host, c->advertised.host, sizeof self.host);
    if (address_is_wildcard(&self))
        snprintf(self.host, sizeof self.host, "%s",
                 strchr(c->listen.host, ':') ? "::1" : "127.0.0.1");
    return self;
}

static bool begin_local(launch *l, child_kind kind, const config *c, slice other_masters,
                        failure *why) {
    begin(l, kind);
    char path[PATH_MAX];
    if (!machine_find_program(kind == CHILD_NODE ? "childnode" : "balancer", path, why))
        return false;
    add(&l->arguments, "%s", path);
    add(&l->arguments, "--master");
    address self = local_address(c);
    add_masters(&l->arguments, "", &self, other_masters);

    const char *host = c->advertised.host;
    if (strcmp(host, c->listen.host) != 0) {
        add(&l->arguments, "--advertise");
        add(&l->arguments, strchr(host, ':') ? "[%s]" : "%s", host);
    }
    add_flag(l, "--secret-file", c->program->secret_file);
    add_flag(l, "--tls-cert", c->program->tls.certificate);
    add_flag(l, "--tls-key", c->program->tls.key);
    add_flag(l, "--tls-ca", c->program->tls.authority);
    if (c->program->no_auth)
        add(&l->arguments, "--no-auth");
    add_flag(l, "--log-level", log_level_names[c->program->log_level]);
    add_flag(l, "--log-format", log_format_names[c->program->log_format]);
    return true;
}

bool launch_node(launch *l, const config *c, slice other_masters, failure *why) {
    if (!begin_local(l, CHILD_NODE, c, other_masters, why))
        return false;
    add_listener(l, "--listen", c, 0);
    add_number(l, "--memory", c->policy.node_memory);
    return true;
}

bool launch_balancer(launch *l, const config *c, slice other_masters, const balancer_record *ports,
                     failure *why) {
    if (!begin_local(l, CHILD_BALANCER, c, other_masters, why))
        return false;
    add_listener(l, "--listen", c, ports->port);
    if (c->redis_port == PORT_OFF)
        add_flag(l, "--redis-listen", "off");
    else
        add_listener(l, "--redis-listen", c, ports->redis_port);
    add_flag(l, "--token-file", c->program->token_file);
    add_flag(l, "--read-token-file", c->program->read_token_file);
    add_flag(l, "--tls-client-ca", c->program->tls.client_authority);
    if (c->max_clients)
        add_number(l, "--max-clients", c->max_clients);
    if (c->client_memory)
        add_number(l, "--client-memory", c->client_memory);
    return true;
}

/* The facts are variables, never text in the command, so none of them needs quoting. Most are
 * named for a child node's flags, so that a node that inherits them needs no arguments. */
void launch_command(launch *l, const config *c, slice other_masters, unsigned nodes_wanted,
                    unsigned nodes_draining) {
    begin(l, CHILD_COMMAND);
    add(&l->arguments, "/bin/sh");
    add_flag(l, "-c", c->spawn_command);

    word_list *facts = &l->environment;
    add_masters(facts, OPTION_PREFIX "MASTER=", &c->advertised, other_masters);
    add(facts, OPTION_PREFIX "MEMORY=%" PRIu64, c->policy.node_memory);
    add(facts, OPTION_PREFIX "NODES_WANTED=%u", nodes_wanted);
    add(facts, OPTION_PREFIX "NODES_DRAINING=%u", nodes_draining);
    add_fact(l, "CLUSTER", c->cluster_name);
    add_fact(l, "LOG_LEVEL", log_level_names[c->program->log_level]);
    add_fact(l, "LOG_FORMAT", log_format_names[c->program->log_format]);
    add_fact(l, "SECRET_FILE", c->program->secret_file);
    add_fact(l, "TLS_CERT", c->program->tls.certificate);
    add_fact(l, "TLS_KEY", c->program->tls.key);
    add_fact(l, "TLS_CA", c->program->tls.authority);
    add_fact(l, "NO_AUTH", c->program->no_auth ? "true" : NULL);
}

static void free_words(word_list *list) {
    for (size_t i = 0; i < list->count; i++)
        free(list->words[i]);
    free(list->words);
}

void launch_free(launch *l) {
    free_words(&l->arguments);
    free_words(&l->environment);
}
