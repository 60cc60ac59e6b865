#include "common/program/program.h"

#include "common/base/alloc.h"
#include "common/log/escape.h"
#include "common/log/output.h"
#include "common/program/misspelt_variables.h"
#include "common/program/secret.h"

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#define FIELD(name) OPTION_FIELD(program, name)

/* The clients' credentials come first, so that a program without them takes the rest. */
#define TOKEN_OPTIONS 3
static const option shared_options[] = {
    {"token-file", OPTION_PATH, FIELD(token_file), NULL, "file that holds the clients' password",
     .placeholder = "FILE"},
    {"read-token-file", OPTION_PATH, FIELD(read_token_file), NULL,
     "file that holds a second password for clients, which can only read", .placeholder = "FILE"},
    {"tls-client-ca", OPTION_PATH, FIELD(tls.client_authority), NULL,
     "demand of clients a certificate from this authority", .placeholder = "FILE"},
    {"tls-cert", OPTION_PATH, FIELD(tls.certificate), NULL,
     "this process's certificate and its chain; with it, it speaks only TLS",
     .placeholder = "FILE"},
    {"tls-key", OPTION_PATH, FIELD(tls.key), NULL, "the private key of that certificate",
     .placeholder = "FILE"},
    {"tls-ca", OPTION_PATH, FIELD(tls.authority), NULL,
     "authorities that vouch for the other processes (default: the system's)",
     .placeholder = "FILE"},
    {"secret-file", OPTION_PATH, FIELD(secret_file), NULL,
     "file that holds the cluster's secret, for admin and internal routes", .placeholder = "FILE"},
    {"no-auth", OPTION_FLAG, FIELD(no_auth), NULL, "listen beyond loopback without a credential"},
    {"log-level", OPTION_CHOICE, FIELD(log_level), "info", "least severe messages to log",
     .choices = log_level_names},
    {"log-format", OPTION_CHOICE, FIELD(log_format), "text", "form of the log, on standard error",
     .choices = log_format_names},
};

static const char help_ending[] =
    "  --help                    show this help and exit\n"
    "  --version                 show the version and exit\n"
    "\n"
    "Every flag is also an environment variable: --log-level is RINGCACHE_LOG_LEVEL.\n"
    "A SIZE is bytes, or like 512M or 1.5GiB, in powers of 1024. A DURATION is\n"
    "seconds, or like 500ms, 30s, 5m, 2h or 1d. A HOST is a name, IPv4 or [IPv6].\n";

static void print_help(const program_spec *spec, const option_table *tables, size_t count) {
    buffer rows = {0};
    for (size_t i = 0; i < count; i++)
        options_describe(&tables[i], &rows);
    printf("Usage: %s [OPTION]...\n%s\n\nOptions:\n%.*s%s", spec->name, spec->summary,
           (int)buffer_size(&rows), buffer_data(&rows), help_ending);
    buffer_free(&rows);
}

static bool has_argument(int argc, char **argv, const char *wanted) {
    for (int i = 1; i < argc; i++)
        if (strcmp(argv[i], wanted) == 0)
            return true;
    return false;
}

static bool read_password(const program *self, const char *flag, const char *path,
                          char **password) {
    failure why;
    *password = path ? secret_read(path, &why) : NULL;
    if (path && !*password)
        program_refuse(self, EXIT_USAGE, "bad %s: %s", flag, why.text);
    const char *oddity = *password ? secret_oddity(*password) : NULL;
    if (oddity)
        log_warn("the text of %s %s %s part of the password", flag, path, oddity);
    return !path || *password;
}

static int read_credentials(program *self) {
    if (!read_password(self, "--secret-file", self->secret_file, &self->secret) ||
        !read_password(self, "--token-file", self->token_file, &self->token) ||
        !read_password(self, "--read-token-file", self->read_token_file, &self->read_token))
        return EXIT_USAGE;
    if (self->read_token && !self->token)
        return program_refuse(self, EXIT_USAGE,
                              "--read-token-file needs --token-file, or anyone could write");
    if (self->read_token && (secret_matches(self->token, slice_of(self->read_token)) ||
                             secret_matches(self->secret, slice_of(self->read_token))))
        return program_refuse(self, EXIT_USAGE,
                              "--read-token-file holds the same password as --token-file or "
                              "--secret-file, so it could write; give it one of its own");
    if (self->token && secret_matches(self->secret, slice_of(self->token)))
        log_warn("--token-file and --secret-file hold the same password, so every client can "
                 "administer the cluster");
    return PROGRAM_RUN;
}

static int open_loop(program *self) {
    const tls_files *files = &self->tls;
    if (files->certificate && !files->key)
        return program_refuse(self, EXIT_USAGE, "--tls-cert needs --tls-key");
    if (!files->certificate && (files->key || files->authority || files->client_authority))
        return program_refuse(self, EXIT_USAGE,
                              "%s needs --tls-cert, without which there is no TLS",
                              files->key         ? "--tls-key"
                              : files->authority ? "--tls-ca"
                                                 : "--tls-client-ca");
    if (files->client_authority && !self->secret)
        log_warn("without --secret-file, --tls-client-ca protects nothing: whoever reaches the "
                 "master or a node has all the data");
    self->loop = loop_new();
    failure why;
    if (files->certificate && !tls_open(self->loop, files, &why))
        return program_refuse(self, EXIT_USAGE, "%s", why.text);
    return PROGRAM_RUN;
}

static void raise_descriptor_limit(void) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, 1 << 20));
    setrlimit(RLIMIT_NOFILE, &limit);
}

int program_start(program *self, const program_spec *spec, void *settings, int argc, char **argv) {
    *self = (program){.spec = spec};
    size_t skipped = spec->takes_token ? 0 : TOKEN_OPTIONS;
    option_table tables[] = {
        {spec->options, spec->option_count, .settings = settings},
        {shared_options + skipped, COUNT_OF(shared_options) - skipped, .settings = self},
    };
    if (has_argument(argc, argv, "--help") || has_argument(argc, argv, "-h")) {
        print_help(spec, tables, COUNT_OF(tables));
        return EXIT_SUCCESS;
    }
    if (has_argument(argc, argv, "--version")) {
        printf("%s %s\n", spec->name, RINGCACHE_VERSION);
        return EXIT_SUCCESS;
    }
    signal(SIGPIPE, SIG_IGN);
    alloc_configure();
    output_start(log_describe_gap);
    failure why;
    bool parsed = options_parse(tables, COUNT_OF(tables), argv + 1, (size_t)MAX(argc - 1, 0), &why);
    self->own = tables[0];
    self->shared = tables[1];
    log_configure(spec->name, self->log_level, self->log_format);
    if (!parsed)
        return program_refuse(self, EXIT_USAGE, "%s (see --help)", why.text);
    variables_warn_of_unknown(tables, COUNT_OF(tables));
    raise_descriptor_limit();
    int status = read_credentials(self);
    return status == PROGRAM_RUN ? open_loop(self) : status;
}

void program_finish(program *self) {
    if (self->loop)
        tls_close(self->loop);
    loop_free(self->loop);
    self->loop = NULL;
    free(self->secret);
    free(self->token);
    free(self->read_token);
    self->secret = self->token = self->read_token = NULL;
    options_free(&self->own);
    options_free(&self->shared);
    output_flush();
}

int program_refuse(const program *self, int status, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (self->log_format == LOG_FORMAT_JSON) {
        log_error("%s", message);
        return status;
    }
    buffer line = {0};
    buffer_printf(&line, "%s: ", self->spec->name);
    escape_text(&line, slice_of(message));
    buffer_append_slice(&line, SLICE("\n"));
    output_write(OUTPUT_STDERR, buffer_slice(&line));
    buffer_free(&line);
    return status;
}

uint64_t program_spawn_ticket(void) {
    const char *ticket = getenv("RINGCACHE_SPAWN_TICKET");
    return ticket ? strtoull(ticket, NULL, 16) : 0;
}
