/* What the handlers of the HTTP API share. routes.c maps paths to them. */
#pragma once

#include "balancer/base/balancer.h"
#include "balancer/routing/fills.h"
#include "common/http/server.h"

typedef struct http_api {
    balancer *balancer;
    http_server *server;
    fills *fills;
    timer *fill_timer;

    /* Of the answer being written: */
    buffer scratch; /* for a small part of it */
    const operation *operation;
    blob *source;        /* that its reply lies in, if that is large */
    uint64_t fill_token; /* 0 for none */
} http_api;
