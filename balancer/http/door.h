/* The HTTP door: the balancer's routes, on the server of common/http. */
#pragma once

#include "balancer/balancer.h"
#include "common/http/server.h"

typedef struct http_door {
    balancer *balancer;
    http_server *server;
    buffer scratch; /* for a small part of the answer being written */
    blob *source;   /* that the reply being written lies in, if it is large */
} http_door;

http_door *http_door_new(balancer *b, failure *why);
void http_door_free(http_door *door); /* takes NULL */
