/* Relieving overload by requests: cut the hot virtual node at its request median, and give a half
 * to a node that has time for it. Every such move leaves both nodes with clearly less than the
 * giver had, so under a steady load they come to an end. */
#pragma once

#include "master/planner/context.h"

void hotspots_open(planner *p);
/* Returns whether a node is being waited for. */
bool plan_hotspots(planner *p);
