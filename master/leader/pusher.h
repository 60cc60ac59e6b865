/* Sends the published ring to the members that lack it, with one push in flight to each. */
#pragma once

#include "common/http/client.h"
#include "master/planner/planner.h"

typedef struct pusher pusher;

typedef struct {
    uint64_t pushes, failures, bytes;
} push_counts;

/* `secret` may be NULL. `wake` asks for another pusher_push(): a push has landed or is due again.
 */
pusher *pusher_new(loop *loop, planner *planner, const char *secret, loop_callback *wake,
                   void *context);
void pusher_free(pusher *pusher);

/* Makes each push name this master, for members that know only its predecessors. */
void pusher_introduce(pusher *pusher, const char *own_url);

void pusher_push(pusher *pusher);

push_counts pusher_counts(const pusher *pusher);
