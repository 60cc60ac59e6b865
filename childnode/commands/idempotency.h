/* Writes that carry an Idempotency-Key. The first of a name leaves a hidden item with its reply and
 * a fingerprint of its request, and the others are answered from that. */
#pragma once

#include "childnode/commands/dataset.h"

#define IDEMPOTENCY_LIFETIME ((millis)5 * 60 * 1000)

typedef struct {
    const char *name; /* borrowed from the request; NULL if it has none */
    uint32_t position;
    uint64_t fingerprint;
} idempotency_key;

/* If `write` is a COMMAND_IDEMPOTENT, leaves it with the command inside that. */
idempotency_key idempotency_unwrap(request *write);

/* False if that name is new. Otherwise it appends the first reply, or ERROR_NAME_REUSED. */
bool idempotency_recall(dataset *data, idempotency_key key, millis wall, buffer *values);
/* `effects` may be NULL. */
void idempotency_remember(dataset *data, idempotency_key key, millis wall, const rope *values,
                          rope *effects);
