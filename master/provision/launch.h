/* The command line and the environment of each kind of process that the master spawns. */
#pragma once

#include "master/config/config.h"
#include "master/state/record.h"

/* Ends with NULL, as execve() wants, and owns its strings. */
typedef struct {
    char **words;
    size_t count;
} word_list;

typedef struct {
    child_kind kind;
    uint64_t ticket; /* new and random; the process shows it when it joins */
    word_list arguments, environment;
} launch;

/* `other_masters` is ",URL" for each master but this one. The first two fail if the program is
 * missing. Each must be followed by launch_free(), even so. */
bool launch_node(launch *launch, const config *config, slice other_masters, failure *why);
bool launch_balancer(launch *launch, const config *config, slice other_masters,
                     const balancer_record *ports, failure *why);
/* `nodes_wanted` is the size of the cluster once this node has joined, and the `nodes_draining`
 * have left. */
void launch_command(launch *launch, const config *config, slice other_masters,
                    unsigned nodes_wanted, unsigned nodes_draining);

void launch_free(launch *launch);
