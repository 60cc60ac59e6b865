/* Rebalancing: each node's share of the data follows its share of the memory.
 *
 * It works in rounds. A round begins when a node joins, or when use has drifted far apart, and ends
 * when every node is near its share or nothing more can be done. Budgets bound it, since sizes that
 * swing from one heartbeat to the next could be chased for ever. */
#pragma once

#include "master/planner/context.h"

void rebalance_open(planner *p);
void plan_rebalance(planner *p);

/* Starts a round, or renews the moves of the one under way. */
void rebalance_begin(planner *p);
/* Whether one is, or use has drifted apart. */
bool rebalance_is_due(const planner *p);
