#include "childnode/server/lifecycle.h"
#include "common/program/program.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#define FIELD(name) OPTION_FIELD(server_config, name)

static const option options[] = {
    {"master", OPTION_LIST, FIELD(masters), NULL, "the cluster's master, or all its masters",
     .placeholder = "URL[,URL]"},
    {"listen", OPTION_ADDRESS, FIELD(listen), "127.0.0.1:0",
     .help = "where to listen; port 0 takes a free one"},
    {"advertise", OPTION_TEXT, FIELD(access.advertise), NULL,
     "where the others can reach this node, if not where it listens", .placeholder = "HOST[:PORT]"},
    {"memory", OPTION_SIZE, FIELD(memory), "256M", "limit for items and index",
     .least = SMALLEST_NODE_MEMORY, .most = LARGEST_NODE_MEMORY},
    {"standby", OPTION_FLAG, FIELD(standby), NULL,
     .help = "hold no data until the cluster needs another node"},
};

static const program_spec spec = {
    .name = "ringcache-childnode",
    .summary = "Holds a share of a ringcache cluster's data. On SIGTERM it first hands that over; "
               "on SIGINT it exits at once.",
    .options = options,
    .option_count = COUNT_OF(options),
};

static int complete_config(const program *self, server_config *config) {
    config->access.secret = self->secret;
    config->access.no_auth = self->no_auth;
    config->ticket = program_spawn_ticket();
    failure why;
    if (!config->masters)
        return program_refuse(self, EXIT_USAGE, "--master is needed: the URL of a master");
    if (!access_check_listener(&config->access, &config->listen, &why))
        return program_refuse(self, EXIT_USAGE, "%s", why.text);
    return PROGRAM_RUN;
}

static void on_terminate(void *context) {
    server_leave(context);
}

static void on_interrupt(void *context) {
    server_quit(context);
}

/* A node that shares a core with a balancer would otherwise interrupt it at every request, and so
 * get them in batches of a few. An operator's own choice of policy stands. */
static void prefer_batches(void) {
    int policy;
    struct sched_param parameters;
    /* Not sched_setscheduler(), which does nothing in musl. */
    if (pthread_getschedparam(pthread_self(), &policy, &parameters) == 0 && policy == SCHED_OTHER)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &parameters);
}

static int run(const program *self, const server_config *config) {
    loop *l = self->loop;
    server server;
    failure why;
    int status = EXIT_SUCCESS;
    if (server_open(&server, l, config, &why)) {
        loop_on_signal(l, SIGTERM, on_terminate, &server);
        loop_on_signal(l, SIGINT, on_interrupt, &server);
        prefer_batches();
        loop_run(l);
    } else {
        status = program_refuse(self, server.master ? EXIT_FAILURE : EXIT_USAGE, "%s", why.text);
    }
    server_close(&server);
    return status;
}

int main(int argc, char **argv) {
    program self;
    server_config config = {0};
    int status = program_start(&self, &spec, &config, argc, argv);
    if (status == PROGRAM_RUN)
        status = complete_config(&self, &config);
    if (status == PROGRAM_RUN)
        status = run(&self, &config);
    program_finish(&self);
    return status;
}
