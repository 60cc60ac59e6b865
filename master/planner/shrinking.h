/* Shrinking: after --shrink-after at low use, spawned nodes retire and ring entries merge. */
#pragma once

#include "master/planner/context.h"

void shrinking_open(planner *p);
void plan_shrinking(planner *p);
/* Starts the time at low use afresh. */
void shrinking_postpone(planner *p);
