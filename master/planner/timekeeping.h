/* The cluster's clock, which items' deadlines follow. No one wrong clock can move it.
 *
 * It runs on the master's steady clock, and slews toward the median of the hosts' times of day. It
 * steps only when every process has made the same step, or while there is no data. It is not
 * stored: a master that resumes learns it from the members, and tells no time until then. */
#pragma once

#include "master/planner/membership.h"

void timekeeping_open(planner *p);
void timekeeping_set_clocks(planner *p, millis steady, millis wall);
void timekeeping_hear(planner *p, const roster *roster, const member *sender,
                      const heartbeat *beat);
void timekeeping_review(planner *p);

/* 0 while a master that resumes has yet to learn it from the members. */
millis timekeeping_answer(const planner *p, bool asker_has_time);
millis timekeeping_largest_skew(const planner *p);
