/* What the simulation can run. Each takes a world with only its seed and options set. */
#pragma once

#include "tests/sim/world.h"

/* A small cluster, with settings and a storm of changes and faults that follow from the seed. */
void run_storm(world *w);

/* Grows from 2 nodes to `nodes`, loses a tenth of them one by one, and prints what that cost. */
void run_scale(world *w, unsigned nodes);
