/* Keeping the right number of copies on the right nodes: repairs and drains. */
#pragma once

#include "master/planner/context.h"

void repairs_open(planner *p);
void plan_repairs_and_drains(planner *p);
