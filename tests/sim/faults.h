/* Things that go wrong, and the judgement of a run once they have stopped. */
#pragma once

#include "tests/sim/world.h"

/* The failure timeout of every run but one for scale. */
#define TIMEOUT ((millis)400)

/* Settings that vary with the seed, for a cluster with this many copies. */
void choose_settings(world *w, unsigned copies, write_ack mode);

/* NULL if it has exited. */
process *process_of_node(const world *w, member_id id);

/* The two, which may be the same, reach only each other. */
void isolate(world *w, process *a, process *b, millis duration);

/* Lets the clients rest, and the cluster settle. Then every key must be readable, and every copy in
 * its place. */
void judge_healed(world *w, bool may_lose_data);

/* The balancers hear nothing from this node for a while, and then their links to it break. The
 * world runs meanwhile. */
void lose_replies(world *w, process *node, millis duration);
/* Nothing that happened is an excuse for an error. */
void judge_flawless(world *w);
