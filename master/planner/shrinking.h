/* Shrinking: after --shrink-after at low use, spawned nodes retire and ring entries merge. */
#pragma once

#include "master/planner/context.h"

void shrinking_open(planner *p);
void plan_shrinking(planner *p);
/* From a node's retirement until the ring is small again. A rebalancing would undo its moves. */
bool shrinking_is_under_way(const planner *p);
/* Starts the time at low use afresh. */
void shrinking_postpone(planner *p);
