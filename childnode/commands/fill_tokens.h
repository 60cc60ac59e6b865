/* Fill tokens: who may store the value that a key lacks. Each is a hidden item with a deadline, at
 * its key's own order, so it moves and fails over with the key. Keys of one order share theirs,
 * which can only make one wait for the other. Only database 0 has any. */
#pragma once

#include "childnode/commands/dataset_internals.h"

/* 0 if there is none. */
uint64_t fill_token_of(dataset *data, const item_name *name, millis wall);
/* `effects` may be NULL, here and below. */
void fill_token_grant(dataset *data, const item_name *name, uint64_t token, millis deadline,
                      rope *effects);
void fill_token_void(dataset *data, const item_name *name, rope *effects);

/* Voids those from order `from` to `to`, or for about `work` units. Returns the last order that it
 * passed, which ends a cursor's run unless it is `to`. */
uint64_t fill_tokens_flush(dataset *data, uint64_t from, uint64_t to, size_t work, rope *effects);
