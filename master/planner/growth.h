/* Where another node comes from: a stand-by node if there is one, or else the provisioner. */
#pragma once

#include "master/planner/context.h"

void growth_open(planner *p);

/* How many more nodes the provisioner could supply, and how many this plan wants of it. */
void growth_set_supply(planner *p, unsigned nodes);
unsigned growth_supply(const planner *p);
void growth_set_wanted(planner *p, unsigned nodes);
unsigned growth_wanted(const planner *p);

/* Whether a node that it spawned now would get a processor core to itself. */
void growth_set_adds_a_core(planner *p, bool adds);
bool growth_adds_a_core(const planner *p);

bool growth_possible(const planner *p);
/* Why it is not, for an event. */
const char *growth_obstacle(const planner *p);
/* Activates a stand-by node and returns it, or else asks for a spawned one, if it may. */
member *growth_request(planner *p);
member *growth_standby(const planner *p);
/* An active node that holds nothing. */
member *growth_empty_node(const planner *p);
void growth_fill_vacancies(planner *p);
/* Whether the operator could put this drained node back to work. */
bool growth_could_return(const planner *p, const member *node);

typedef enum {
    ON_ACTIVE_NODES,
    ON_NEW_NODES_TOO,
    ON_DRAINED_NODES_TOO,
} growth_scope;

/* Whether every copy would fit below `percent` without this node. */
bool growth_can_replace(const planner *p, const member *node, unsigned percent, growth_scope scope);
