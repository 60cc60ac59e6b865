#include "common/program/misspelt_variables.h"

#include "common/base/text.h"
#include "common/log/log.h"

#include <ctype.h>
#include <fnmatch.h>
#include <unistd.h>

/* The programs often share one environment, and none links the others' tables. A test compares
 * this list with what each prints for --help. */
static const char *const flags_of_any_program[] = {
    "advertise",
    "balancer-port",
    "balancers",
    "client-memory",
    "cluster",
    "copies",
    "etcd",
    "etcd-ca",
    "etcd-cert",
    "etcd-key",
    "evict",
    "failure-timeout",
    "hash-seed",
    "hot-memory",
    "keep-children",
    "listen",
    "lost-after",
    "master",
    "max-clients",
    "max-items",
    "max-nodes",
    "max-rate",
    "max-value",
    "memory",
    "migration-rate",
    "node-memory",
    "nodes",
    "read-token-file",
    "redis-listen",
    "redis-port",
    "request-timeout",
    "script-memory",
    "script-timeout",
    "shrink-after",
    "spawn",
    "spawn-command",
    "spawn-timeout",
    "standby",
    "save-file",
    "state-dir",
    "tls-ca",
    "tls-cert",
    "tls-client-ca",
    "tls-key",
    "token-file",
    "vnodes",
    "webhook",
    "whole-databases",
    "write-ack",
};

/* Patterns for NAME=VALUE. */
static const char *const set_by_others[] = {
    /* The master, for what it spawns; and the tests. */
    "RINGCACHE_SPAWN_TICKET=*",
    "RINGCACHE_NODES_WANTED=*",
    "RINGCACHE_NODES_DRAINING=*",
    "RINGCACHE_TEST_*",
    /* Kubernetes, for a Service called ringcache or ringcache-something. */
    "*_SERVICE_HOST=*",
    "*_SERVICE_PORT[=_]*",
    "*_PORT=tcp://*",
    "*_PORT_[0-9]*_TCP[=_]*",
};

typedef struct {
    slice variable;
    const char *flag;
    size_t distance;
    bool exact;
} nearest_flag;

/* Levenshtein's, without regard to case. */
static size_t edit_distance(slice text, const option_variable *name) {
    size_t row[sizeof name->text];
    size_t size = strlen(name->text);
    for (size_t j = 0; j <= size; j++)
        row[j] = j;
    for (size_t i = 0; i < text.size; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= size; j++) {
            size_t replaced =
                diagonal + (toupper((unsigned char)text.data[i]) != name->text[j - 1]);
            diagonal = row[j];
            row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[size];
}

static void consider(nearest_flag *nearest, const char *flag) {
    option_variable name = options_variable(flag);
    size_t distance = edit_distance(nearest->variable, &name);
    nearest->exact |= slice_equal(nearest->variable, slice_of(name.text));
    if (distance < nearest->distance) {
        nearest->flag = flag;
        nearest->distance = distance;
    }
}

/* Of two that are as near, the program's own wins. */
static nearest_flag find_nearest(slice variable, const option_table *tables, size_t table_count) {
    nearest_flag nearest = {variable, .flag = "", .distance = SIZE_MAX};
    for (const option_table *table = tables; table < tables + table_count; table++)
        for (size_t i = 0; i < table->count; i++)
            consider(&nearest, table->rows[i].name);
    for (size_t i = 0; i < COUNT_OF(flags_of_any_program); i++)
        consider(&nearest, flags_of_any_program[i]);
    return nearest;
}

static bool is_set_by_others(const char *entry) {
    for (size_t i = 0; i < COUNT_OF(set_by_others); i++)
        if (fnmatch(set_by_others[i], entry, 0) == 0)
            return true;
    return false;
}

void variables_warn_of_unknown(const option_table *tables, size_t table_count) {
    for (char **entry = environ; entry && *entry; entry++) {
        slice value = slice_of(*entry);
        slice variable = slice_take_until(&value, '=');
        slice rest = variable;
        if (!slice_take_prefix(&rest, SLICE(OPTION_PREFIX)) || value.size == 0 ||
            is_set_by_others(*entry))
            continue;
        nearest_flag nearest = find_nearest(variable, tables, table_count);
        if (!nearest.exact)
            log_warn("%.*s is no setting, and is ignored; the nearest is %s (--%s)",
                     SLICE_QUOTE(variable), options_variable(nearest.flag).text, nearest.flag);
    }
}
