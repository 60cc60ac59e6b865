/* The balancer's /metrics. */
#pragma once

#include "balancer/base/balancer.h"

void balancer_write_metrics(const balancer *b, buffer *out);
