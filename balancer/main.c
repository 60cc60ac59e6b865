#include "balancer/lifecycle.h"
#include "common/program/program.h"

#include <signal.h>
#include <stdlib.h>

#define FIELD(name) OPTION_FIELD(balancer_config, name)

static const option options[] = {
    {"master", OPTION_LIST, FIELD(masters), NULL, "the cluster's master, or all its masters",
     .placeholder = "URL[,URL]"},
    {"listen", OPTION_ADDRESS, FIELD(listen), "127.0.0.1:7005",
     .help = "where to serve HTTP; port 0 takes a free one"},
    {"redis-listen", OPTION_ADDRESS_OR_OFF, FIELD(redis_listen), "off",
     .help = "where to serve the Redis protocol, or off"},
    {"advertise", OPTION_TEXT, FIELD(access.advertise), NULL,
     "where the master can reach this balancer, if not where it listens",
     .placeholder = "HOST[:PORT]"},
    {"max-clients", OPTION_COUNT, FIELD(max_clients), "10000",
     "most connections, over both protocols", .least = 1},
    {"client-memory", OPTION_SIZE, FIELD(client_memory),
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

static int complete_config(const program *self, balancer_config *config) {
    config->access.secret = self->secret;
    config->access.token = self->token;
    config->access.read_token = self->read_token;
    config->access.no_auth = self->no_auth;
    config->access.serves_clients = true;
    config->ticket = program_spawn_ticket();

    failure why;
    bool redis = config->redis_listen.host[0] != '\0';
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
    loop *l = self->loop;
    balancer b;
    failure why;
    int status = EXIT_SUCCESS;
    if (balancer_open(&b, l, config, &why)) {
        loop_on_signal(l, SIGTERM, on_stop_signal, &b);
        loop_on_signal(l, SIGINT, on_stop_signal, &b);
        loop_run(l);
    } else {
        status = program_refuse(self, b.master ? EXIT_FAILURE : EXIT_USAGE, "%s", why.text);
    }
    balancer_close(&b);
    return status;
}

int main(int argc, char **argv) {
    program self;
    balancer_config config = {0};
    int status = program_start(&self, &spec, &config, argc, argv);
    if (status == PROGRAM_RUN)
        status = complete_config(&self, &config);
    if (status == PROGRAM_RUN)
        status = run(&self, &config);
    program_finish(&self);
    return status;
}
