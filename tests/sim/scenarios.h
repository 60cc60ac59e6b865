/* Each of these opens the world, runs it, judges it and closes it. */
#pragma once

#include "tests/sim/world.h"

/* storm.c: random changes and faults */
void run_storm(world *w);

/* windows.c: one fault, at one step of one change. Any this many seeds in a row cover them all. */
uint64_t windows_count_cases(void);
void run_window(world *w);

/* scale.c: growth to that many nodes, and the loss of a tenth */
void run_scale(world *w, unsigned nodes);
