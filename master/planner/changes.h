/* The five ring changes. Four are announced in an entry, confirmed by its primary, and committed:
 *
 *     add       a JOINING copy   -> it has caught up                   -> COMPLETE
 *     promote   HANDOVER         -> the new primary has the marker     -> SERVING
 *     drop      a LEAVING copy   -> the rest hold all it acknowledged  -> gone
 *     merge     two are MERGING  -> every copy is level                -> one entry
 *     split     needs no confirmation
 *
 * A move is an add, a promote if the giver was the primary, and a drop. The entry records all that
 * a new master needs to carry on. Only these, and failover.c, edit entries. */
#pragma once

#include "master/planner/usage.h"

void changes_open(planner *p);

/* Returns the first part; the second follows it. Pointers to entries and notes are void after. */
vnode *change_split(planner *p, vnode *entry, arc_cut cut);
void change_add(planner *p, vnode *entry, member_id taker, member_id giver, const char *reason);
void change_promote(planner *p, vnode *entry, member_id follower);
/* Hands over first, if that copy is the primary. */
void change_drop(planner *p, vnode *entry, member_id node);
/* Of this entry and the next. */
void change_merge(planner *p, vnode *entry);
bool can_merge(const vnode *first, const vnode *second);
/* Takes each change that its primary has confirmed to its next step. */
void changes_advance(planner *p);
millis changes_last_split(const planner *p);

/* Edits go between these two. */
void edit_begin(planner *p, vnode *entry);
void edit_end(planner *p, vnode *entry);
void edit_remove_copy(vnode *entry, member_id node);
void edit_make_primary(planner *p, vnode *entry, member_id node);
void edit_abort_move(planner *p, vnode *entry, const char *reason);
