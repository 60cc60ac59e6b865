/* SCAN, KEYS, DBSIZE, FLUSHDB and FLUSHALL: their arguments as a walk, and the walk as a reply. */
#pragma once

#include "balancer/resp/writer.h"
#include "balancer/routing/walk.h"

/* NULL, having written the error, if the arguments are wrong. */
walk *resp_plan_walk(resp_writer w, const command *what, uint8_t database, const slice *arguments,
                     size_t count);

void resp_put_walk(resp_writer w, const command *what, const walk *finished);
