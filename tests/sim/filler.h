/* Clients that keep a few keys under fill leases, as a cache in front of a database.
 *
 * Each key stands for a number that only grows. A client that raises it deletes the key, and one
 * that gets a token stores what the number was then, sooner or later or never. No read may find a
 * number from before a deletion that had been answered, and no two tokens may be good at once. */
#pragma once

#include "balancer/routing/fills.h"
#include "tests/sim/world.h"

typedef struct fillers fillers;

/* Those of one balancer. */
fillers *fillers_new(world *w, router *r, budget *room);
void fillers_free(fillers *all);
void fillers_step(fillers *all);
bool fillers_are_idle(const fillers *all);

/* As history_excuse(). */
void fillers_excuse(world *w, arc span);
