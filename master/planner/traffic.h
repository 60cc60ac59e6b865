/* How the commands fall on the nodes, now and lately, and which keys take most of them. */
#pragma once

#include "master/planner/usage.h"

/* A rate must last this long to count. */
#define SUSTAINED 3000
/* Load that comes back within this time is taken to be the same load. */
#define LOAD_MEMORY ((millis)10 * 60 * 1000)

void traffic_open(planner *p);
/* After usage_review(). It announces hot keys. */
void traffic_review(planner *p);

/* Of the entries that it is the primary of, or will be when their moves are done. */
uint64_t node_rate(const planner *p, const member *node);
unsigned node_busy_percent(const planner *p, const member *node);
/* How long it is since it last gave or took a primary, which its figures take a while to show. */
millis node_unchanged_for(const planner *p, const member *node);

/* Whether it has been at --max-rate for long enough. */
bool entry_is_too_fast(const planner *p, const vnode *entry);
/* Whether it has had a part of the load that matters within that time. */
bool entry_was_warm(const planner *p, const vnode *entry, millis within);

/* A primary is being moved for its load. */
void traffic_note_relief(planner *p, const member *giver, const member *taker);
/* 0 if none has been. */
millis traffic_relieved_at(const planner *p);

/* Whether the load would be low with one node fewer. */
bool traffic_spares_a_node(const planner *p);
/* False if to make `taker` its primary, for the sake of memory, could undo a move for load. */
bool traffic_allows_move(const planner *p, const vnode *entry, const member *taker);
