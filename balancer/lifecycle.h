/* Starting the balancer, following the master, and stopping. */
#pragma once

#include "balancer/base/balancer.h"

/* Listens, and starts to look for the master. On failure, still call balancer_close(). */
bool balancer_open(balancer *b, loop *l, const balancer_config *config, failure *why);
void balancer_close(balancer *b);

/* Finishes the requests in hand, says goodbye to the master, and stops the loop. */
void balancer_stop(balancer *b);
