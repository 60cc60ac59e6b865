/* What the handlers of the HTTP API share. routes.c maps paths to them. */
#pragma once

#include "balancer/base/balancer.h"
#include "common/http/server.h"

typedef struct http_api {
    balancer *balancer;
    http_server *server;
    buffer scratch; /* for a small part of the answer being written */
    blob *source;   /* that the reply being written lies in, if it is large */
} http_api;
