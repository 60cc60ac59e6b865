#include "balancer/balancer.h"
#include "common/program/program.h"

#include <signal.h>
#include <stdlib.h>

typedef struct {
    balancer_config config;
    const char *redis_listen;
} settings;

#define FIELD(name) OPTION_FIELD(settings, name)

static const option options[] = {
    {"master", OPTION_TEXT, FIELD(config.masters), NULL, "the cluster's master, or all its masters",
     .placeholder = "URL[,URL]"},
    {"listen", OPTION_ADDRESS, FIELD(config.listen), "127.0.0.1:7005",
     .help = "where to serve HTTP; port 0 takes a free one"},
    {"redis-listen", OPTION_TEXT, FIELD(redis_listen), "off",
     "where to serve the Redis protocol, or off", .placeholder = "HOST:PORT"},
    {"advertise", OPTION_TEXT, FIELD(config.access.advertise), NULL,
     "where the master can reach this balancer, if not where it listens",
     .placeholder = "HOST[:PORT]"},
    {"max-clients", OPTION_COUNT, FIELD(config.max_clients), "10000",
     "most connections, over both protocols", .least = 1},
    {"client-memory", OPTION_SIZE, FIELD(config.client_memory),
     .help = "budget for all clients' requests and replies (default: 256M, or twice the master's "
             "--max-value if that is more)",
     .least = 4 * MIB},
};

static const program_spec spec = {
    .name = "ringcache-balancer",
    .summary = "Serves a ringcache cluster's keys over HTTP and the Redis protocol.",
    .options = options,
    .option_count = COUNT_OF(options),
    .takes_token = true,
};

static int complete_config(const program *self, settings *given) {
    balancer_config *config = &given->config;
    config->access.secret = self->secret;
    config->access.token = self->token;
    config->access.no_auth = self->no_auth;
    config->access.serves_clients = true;
    config->ticket = program_spawn_ticket();

    failure why;
    bool redis = strcmp(given->redis_listen, "off") != 0;
    if (redis && !address_parse(slice_of(given->redis_listen), &config->redis_listen, &why))
        return program_refuse(self, EXIT_USAGE, "--redis-listen: %s", why.text);
    if (!config->masters)
        return program_refuse(self, EXIT_USAGE, "--master is needed: the URL of a master");
    if (!access_check_listener(&config->access, &config->listen, &why) ||
        (redis && !access_check_listener(&config->access, &config->redis_listen, &why)))
        return program_refuse(self, EXIT_USAGE, "%s", why.text);
    return PROGRAM_RUN;
}

static void on_stop_signal(void *context) {
    balancer_stop(context);
}

static int run(const program *self, const balancer_config *config) {
    loop *l = loop_new();
    balancer b;
    failure why;
    int status = EXIT_SUCCESS;
    if (balancer_open(&b, l, config, &why)) {
        loop_on_signal(l, SIGTERM, on_stop_signal, &b);
        loop_on_signal(l, SIGINT, on_stop_signal, &b);
        loop_run(l);
    } else {
        status = program_refuse(self, b.agent ? EXIT_FAILURE : EXIT_USAGE, "%s", why.text);
    }
    balancer_close(&b);
    loop_free(l);
    return status;
}

int main(int argc, char **argv) {
    program self;
    settings given = {0};
    int status = program_start(&self, &spec, &given, argc, argv);
    if (status == PROGRAM_RUN)
        status = complete_config(&self, &given);
    if (status == PROGRAM_RUN)
        status = run(&self, &given.config);
    program_finish(&self);
    return status;
}
