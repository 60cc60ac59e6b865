/* Where a node's commands fall: a sample of each second's, from which come every virtual node's
 * rate and request median, and the hottest keys.
 *
 * It takes about every nth request, at random intervals, and n follows the rate, so a second has
 * one or two thousand samples at most. A key with 1 % of the load is then seen 10 to 20 times. */
#pragma once

#include "childnode/base/context.h"
#include "common/cluster/heartbeat.h"

void load_open(node *node);
void load_close(node *node);

/* For each that has been run. */
void load_note_request(node *node, const request *request);
/* Takes a FRAME_ABSORBED. */
void load_note_absorbed(node *node, slice payload);
void load_tick(node *node);

/* These are of the last whole second. */
arc_traffic load_traffic(const node *node, arc span);
/* Fills in `hot_keys` and `absorbed_rate`. */
void load_describe(const node *node, heartbeat *beat);
