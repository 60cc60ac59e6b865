/* The start-up that the three programs share: options, --help and --version, logging, credentials,
 * the loop with its TLS, ignoring SIGPIPE, and raising the limit on descriptors.
 *
 *     program self;
 *     int status = program_start(&self, &spec, &settings, argc, argv);
 *     if (status == PROGRAM_RUN)
 *         status = run(&self, &settings);
 *     program_finish(&self);
 *     return status;
 */
#pragma once

#include "common/log/log.h"
#include "common/net/tls.h"
#include "common/program/options.h"

enum {
    PROGRAM_RUN = -1,
    EXIT_USAGE = 2,
};

typedef struct {
    const char *name;    /* "ringcache-master" */
    const char *summary; /* a sentence or two for --help */
    const option *options;
    size_t option_count;
    bool takes_token; /* whether it has --token-file and the other flags for clients */
} program_spec;

typedef struct {
    const program_spec *spec;
    option_table own; /* for options_given(&self.own, "max-nodes") */
    option_table shared;

    /* The options that every program has. A parent passes the files on, never their contents. */
    log_level log_level;
    log_format log_format;
    const char *secret_file, *token_file, *read_token_file;
    tls_files tls;
    bool no_auth;

    loop *loop;
    char *secret, *token, *read_token; /* what the files hold; NULL without one */
} program;

/* Fills `self` and `settings`. Returns PROGRAM_RUN, or else the status to exit with, having printed
 * the help, the version or what is wrong. */
int program_start(program *self, const program_spec *spec, void *settings, int argc, char **argv);
/* Also gives the last lines of the log a moment to leave. */
void program_finish(program *self);

/* What the master that spawned this process will know it by; 0 if it was started by hand. */
uint64_t program_spawn_ticket(void);

/* Says why the program cannot run, as "ringcache-master: ..." whatever the log level, and returns
 * `status`: EXIT_USAGE for flags that do not go together, else EXIT_FAILURE. */
int program_refuse(const program *self, int status, const char *format, ...) PRINTF_LIKE(3);
