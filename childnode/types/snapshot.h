/* A snapshot: the effects that give an empty copy all the items of an arc, while those go on
 * changing. It passes them in order, in slices. It sees every effect, and passes on those on items
 * that it has passed; the rest it will bring as they are when it gets there.
 *
 * A large collection is frozen by holding its root, and goes out a slice at a time. The changes at
 * its position queue up behind it meanwhile, and those elsewhere go past:
 *
 *     queue    [ the rest of a frozen collection | changes ] [ changes ] [ another | changes ]
 *
 * A copy from an item that has not been passed, onto one that has, is sent as its value. */
#pragma once

#include "childnode/store/store.h"
#include "childnode/types/effect.h"

typedef struct snapshot snapshot;

/* The stores that snapshots read, and the snapshots under way. */
typedef struct {
    store *items, *hidden;
    snapshot *first;
} snapshot_source;

/* Call it before an effect is applied. */
void snapshots_note(snapshot_source *from, const effect *change, bool is_hidden);

/* Whether writes there must wait, for a large collection to reach a new copy. */
bool snapshots_hold_writes(snapshot_source *from, uint32_t position);

typedef struct {
    size_t part;  /* its queue goes out in parts of about this size, */
    size_t queue; /* and at this size holds the writes at its position, until it is empty */
    size_t total; /* of the queue, the items, and pieces that only it holds: then all writes wait */
} snapshot_limits;

snapshot *snapshot_begin(snapshot_source *from, arc span, snapshot_limits limits);
void snapshot_end(snapshot *s); /* takes NULL */

/* Appends about `budget` bytes of effects. True once that was all. */
bool snapshot_continue(snapshot *s, size_t budget, rope *effects);
/* The changes that can go at once. Send and clear them before it continues. */
rope *snapshot_changes(snapshot *s);

/* Whether it is short of room or has only changes queued, and so should not be slowed. */
bool snapshot_is_urgent(const snapshot *s);
