/* Tells whether copies are equal, however each has laid its collections out. */
#pragma once

#include "childnode/commands/dataset.h"
#include "childnode/trees/tree.h"

#include <stdlib.h>

/* A large collection comes as several effects, so `*rank` goes on from one to the next. */
static inline uint64_t digest_effect(const effect *put, block_kind *kind, uint64_t *rank) {
    uint64_t name = member_hash(put->version ^ put->name.database, put->name.key), sum = 0;
    if (effect_forms[put->kind].makes) {
        *kind = effect_forms[put->kind].makes;
        *rank = 0;
        sum = member_hash(name + (uint64_t)put->deadline + *kind,
                          put->bytes.data ? put->bytes : SLICE(""));
    }
    for (size_t offset = 0; offset < texts_size(&put->texts); ++*rank) {
        bool is_ordered = *kind == BLOCK_LIST || *kind == BLOCK_SORTED_SET;
        uint64_t hash =
            member_hash(name + is_ordered * *rank, effect_next_text(put, &offset).bytes);
        bool is_paired = *kind == BLOCK_HASH || *kind == BLOCK_SORTED_SET;
        sum += is_paired ? member_hash(hash, effect_next_text(put, &offset).bytes) : hash;
    }
    return sum;
}

/* Of the items of `span`, hidden ones too: their names, versions, deadlines and values. */
static inline uint64_t digest_contents(dataset *data, arc span) {
    snapshot *all =
        snapshot_begin(dataset_snapshots(data), span, (snapshot_limits){.part = 64 * KIB});
    rope effects = {0};
    while (!snapshot_continue(all, MIB, &effects))
        continue;
    snapshot_end(all);
    rope_return_loans(&effects);
    uint64_t sum = 0, rank = 0;
    block_kind kind = BLOCK_STRING;
    for (decoder in = {.rest = buffer_slice(&effects.own)}; in.rest.size > 0;) {
        if ((uint8_t)in.rest.data[0] == EFFECT_HIDDEN)
            take_u8(&in);
        effect put;
        if (!effect_take(&in, &put))
            abort();
        sum += digest_effect(&put, &kind, &rank);
    }
    rope_free(&effects);
    return sum;
}
