/* The master's flags, and what follows from them. Nothing changes it once the master listens. */
#pragma once

#include "common/http/access.h"
#include "common/http/client.h"
#include "common/net/address.h"
#include "common/program/program.h"
#include "master/planner/planner.h"

#define MAX_BALANCERS 256

typedef enum {
    SPAWN_LOCAL,
    SPAWN_NONE,
    SPAWN_COMMAND,
} spawn_mode;

typedef struct {
    address listen;
    const char *advertise;
    cluster_policy policy;
    const char *whole_databases; /* as given; NULL if it was not */
    const char *max_rate;        /* as given */

    unsigned balancers;
    int balancer_port, redis_port; /* the first of each; redis_port may be PORT_OFF */
    unsigned max_clients;          /* 0: the balancers' own default */
    size_t client_memory;          /* likewise */

    spawn_mode spawn;
    const char *spawn_command;
    millis spawn_timeout;
    bool keep_children;

    const char *state_dir, *save_file;
    const char *etcd, *cluster_name;
    http_tls etcd_tls;
    const char *webhook;

    const program *program; /* the flags that every program has, and the credentials */
    address advertised;     /* where others reach this master; set once it listens */

    /* These take a name look-up, which may block, and so are settled at the start. */
    address listen_number;     /* `listen`, with a number for its host */
    failure balancers_refusal; /* empty if they may listen */
} config;

extern const program_spec master_program;

/* After program_start(): fills in the defaults that depend on other flags, and refuses flags that
 * do not go together. */
bool config_complete(config *config, const program *program, failure *why);

/* False if a flag would change what was fixed when that cluster was made. */
bool config_fits_cluster(const config *config, const ring *stored, failure *why);

/* Who may use the master's own listener. */
access_policy config_access(const config *config);

/* False if a spawned balancer would refuse to listen, for want of a credential. */
bool config_allows_balancers(const config *config, failure *why);
