/* GET and POST of /v1/dump. Each is the state of its peer while it lasts. */
#pragma once

#include "master/admin/admin.h"

/* For the server's options, whose context is the admin. */
void dump_request_drained(void *context, void *state);
void dump_request_closed(void *context, void *state);

/* Breaks off those under way, before their leader goes. */
void dump_requests_end(admin *a);
