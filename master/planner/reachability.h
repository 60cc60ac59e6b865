/* Nodes that send heartbeats, but that those who need them cannot reach.
 *
 * The witnesses are the balancers, and the primaries that stream to a node or have tried to. A node
 * is doubted while most balancers complain of it, or most of all its witnesses and at least two.
 * The ring follows once that has lasted for longer than a short pause could explain. */
#pragma once

#include "master/planner/context.h"

void reachability_open(planner *p);
void reachability_review(planner *p);
/* Whether most of its witnesses cannot reach it just now. */
bool reachability_doubts(const planner *p, const member *node);
