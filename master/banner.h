/* What the master prints once the cluster serves: its URLs, and a request to try. */
#pragma once

#include "master/config/config.h"

/* To standard output, without blocking. The first URL in it is the master's own. */
void banner_print(const config *config, const ring *ring);
