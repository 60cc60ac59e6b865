/* The balancer's HTTP API: its routes, on the server of common/http. */
#pragma once

#include "balancer/http/api.h"

http_api *http_api_new(balancer *b, failure *why);
void http_api_free(http_api *api); /* takes NULL */
