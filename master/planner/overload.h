/* Relieving overload: split the hot virtual node at its median, and move the first half away. */
#pragma once

#include "master/planner/context.h"

void overload_open(planner *p);
void plan_overload(planner *p);

/* Whether an empty node is meant for an overload. */
bool overload_awaits_room(const planner *p);
/* Whether room is coming for this node, should it fill up. */
bool overload_expects_relief(const planner *p, const member *node);
