/* A record of a dump: one key, or a part of a large collection. docs/state.md has the format, which
 * is stored, and so knows nothing of the hash seed, the ring or the layout of items. */
#pragma once

#include "common/base/clock.h"
#include "common/base/codec.h"
#include "common/cluster/key.h"

/* These numbers are stored. */
typedef enum {
    DUMP_NOTHING, /* it only names a key; in a dump, that withdraws the parts before it */
    DUMP_STRING,
    DUMP_LIST,
    DUMP_HASH,
    DUMP_SET,
    DUMP_SORTED_SET,
    DUMP_OBJECT,
    DUMP_TYPE_COUNT,
} dump_type;

enum {
    DUMP_CONTINUES = 1,  /* the record before it is an earlier part of this key */
    DUMP_UNFINISHED = 2, /* the next is a later one */
};

/* Where a part ends, and above which a key goes out by itself. */
#define DUMP_PART_SIZE (64 * KIB)

typedef struct {
    dump_type type;
    uint8_t flags, database;
    slice key;
    uint64_t version;
    millis deadline; /* 0 for none */
    slice body;
    uint32_t text_count; /* in a collection's body; this is not stored */
} dump_record;

/* All but the body's bytes, of which `body.size` must follow. The size is the last u32. */
void dump_record_put_head(buffer *out, const dump_record *record);
/* Borrows from the input. False if it is malformed. */
bool dump_record_take(decoder *in, dump_record *record);
/* The same for input that is known to be sound. Returns the record's bytes. */
slice dump_record_take_whole(decoder *in, dump_record *record);

/* With a key's first part, in place of its elements so far: no client has written, so whatever is
 * there is from an earlier try, and may be unfinished. */
#define LOAD_IS_ALONE UINT64_MAX

/* What became of a key that was to be loaded. */
typedef enum {
    KEY_LOADED,
    KEY_SKIPPED,
    KEY_EXPIRED,
    KEY_OUTCOME_COUNT,
} key_outcome;
