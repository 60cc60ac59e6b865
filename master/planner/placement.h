/* Where a new copy would best go. */
#pragma once

#include "master/planner/usage.h"

void placement_open(planner *p);

/* A node to which a move has failed takes no new copy for a while, and longer each time. */
void placement_note_move(planner *p, const member *taker, bool succeeded);
bool node_is_shunned(const planner *p, const member *node);

/* Whether `node` shares a host with a copy of the entry, other than its own and `except`'s. */
bool node_would_crowd(const planner *p, const vnode *entry, const member *node, member_id except);
bool node_may_take(const planner *p, const vnode *entry, const member *node);
/* The best node for a new copy with room for `bytes` below `percent`. NULL if there is none. */
member *choose_taker(const planner *p, const vnode *entry, member_id giver, uint64_t bytes,
                     unsigned percent);
