/* Leases: how a primary knows that nobody has taken its place.
 *
 * It answers only while the master, or else every follower, has lately vouched for it. The master
 * promotes nobody until those have lapsed (master/planner/failover.c). They run on the steady
 * clock, from when the primary asked, so a pause can only shorten them. */
#pragma once

#include "childnode/replication/replica.h"

void lease_open(node *node);
void lease_close(node *node);

bool lease_is_held(const node *node, const replica *replica);

/* The master, or a follower, has answered what left here at `asked`. */
void lease_renew(node *node, millis asked);
void lease_renew_by_follower(const node *node, feed *feed, millis asked);

/* As a follower, it has just answered its source. */
void lease_vouch(const node *node, replica *replica);
millis lease_vouched_ago(const node *node, const replica *replica);
