/* SCAN, KEYS, DBSIZE, FLUSHDB and FLUSHALL: their arguments as a scan, and the scan as a reply. */
#pragma once

#include "balancer/resp/writer.h"
#include "balancer/routing/ring_scan.h"

/* NULL, having written the error, if the arguments are wrong. */
ring_scan *resp_plan_scan(resp_writer w, const command *what, uint8_t database,
                          const slice *arguments, size_t count);

void resp_put_scan(resp_writer w, const command *what, const ring_scan *finished);
