/* The master as a process: it listens, stands for election, leads when it is chosen, and stops. */
#pragma once

#include "master/config/config.h"

/* Runs until a signal or a fatal error, which it reports, and returns the status to exit with. */
int master_run(config *config);
