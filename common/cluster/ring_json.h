/* The ring as JSON: how it is pushed, passed between peers and stored. */
#pragma once

#include "common/base/json.h"
#include "common/cluster/ring.h"

/* Encoded once and cached, so not for a draft. Borrowed from the ring. */
slice ring_text(ring *ring);

/* These check every invariant that other code relies on. NULL, with the reason, if one fails. */
ring *ring_from_json(const cJSON *json, failure *why);
ring *ring_parse(slice text, failure *why);

void member_identity_to_json(const member_identity *identity, cJSON *object);
void member_identity_from_json(json_reader object, member_identity *identity);

/* A member's name ("n3") as a field. Id 0 is left out, and a missing field reads as 0. */
void json_add_member(cJSON *object, const char *name, char kind, member_id id);
member_id json_member(json_reader object, const char *name, char kind);
