/* Which connections and requests the server takes. It answers those that it refuses. */
#pragma once

#include "common/http/server_connection.h"

/* Counts it in the quota. If there is no room, it is a guest for a short while. */
void admit_connection(http_peer *peer);
/* For the server's `guest_timer`. */
loop_callback admission_tend_guests;

/* Routes the head that has been read. False if it is refused. */
bool admit_request(http_peer *peer);
/* For a request that the parser has given up on. */
void refuse_unparsed(http_peer *peer);
