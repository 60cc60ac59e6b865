/* Reads a client's requests from its connection, and calls their handlers. */
#pragma once

#include "common/net/connection.h"

/* Their context is the http_peer. */
extern const connection_handlers reader_handlers;
