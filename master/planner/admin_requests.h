/* What an operator may ask for. Each request is checked here, and carried out by the next plans. */
#pragma once

#include "master/planner/planner.h"

typedef enum {
    ADMIN_ACCEPTED,
    ADMIN_NOT_FOUND,
    ADMIN_REFUSED,
} admin_result;

/* Makes that node active, whatever it is now; 0 takes any stand-by node, or else a spawned one. */
admin_result planner_add_node(planner *p, member_id id, failure *why);
/* Drains a live node. A dead one is declared gone for good. */
admin_result planner_remove_node(planner *p, member_id id, millis now, failure *why);
/* Its next heartbeat is answered with `retire`. A dead one is forgotten. */
admin_result planner_remove_balancer(planner *p, member_id id, failure *why);
/* It judges by the primary's latest heartbeat, so hear a fresh one first. */
admin_result planner_split(planner *p, uint32_t position, failure *why);
