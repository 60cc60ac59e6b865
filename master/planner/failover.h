/* What happens when a copy's node fails.
 *
 * A follower is dropped. A primary is replaced in two ring versions: the first fences the entry, so
 * that its copies stand still and report how far they are; the second promotes the furthest. Copies
 * that did not report are left out, so every listed follower holds a prefix of its primary's
 * history, and one number is enough to compare them.
 *
 * An unreachable node is treated as a dead one wherever that is safe. Elsewhere it keeps its copy,
 * until repairs have added enough others. */
#pragma once

#include "master/planner/context.h"

void failover_open(planner *p);
void plan_failover(planner *p);
