/* Hidden items: strings that the cluster keeps for itself. They lie at a position and may expire,
 * so they are copied and moved like any others. But they have a store of their own, which no
 * command, scan, count or eviction sees, and which is outside the node's limit. */
#pragma once

#include "childnode/commands/dataset_internals.h"

#define HIDDEN_NAME_SIZE 16

typedef struct {
    char bytes[sizeof(uint32_t) + HIDDEN_NAME_SIZE];
} hidden_key;

/* `name` is HIDDEN_NAME_SIZE bytes, of which the first four are evenly spread. */
hidden_key hidden_key_at(uint32_t position, const char *name);

/* NULL if it is absent, or has expired. */
const item *hidden_find(dataset *data, const hidden_key *key, millis wall);
/* `effects` may be NULL, here and below. */
void hidden_put(dataset *data, const hidden_key *key, slice value, millis deadline, rope *effects);
void hidden_delete(dataset *data, const hidden_key *key, rope *effects);
bool hidden_expire(dataset *data, arc span, millis wall, rope *effects);

/* Takes an EFFECT_HIDDEN and the effect after it, and applies that if it lies in `span`. False if
 * it is malformed. */
bool hidden_apply(dataset *data, decoder *in, arc span);
