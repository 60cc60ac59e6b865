/* A dump as bytes: a header, then frames of records, then an end mark. docs/state.md has the
 * format. Each frame's checksum starts from the one before, so none can be lost or moved unseen. */
#pragma once

#include "common/base/failure_text.h"
#include "common/protocol/dump_record.h"

/* All zeros is a new one, here and below. */
typedef struct {
    bool has_begun;
    uint64_t checksum;
} dump_writer;

/* A frame of these two together, which are whole records; nothing if they are empty. */
void dump_write_records(dump_writer *writer, buffer *out, slice start, slice rest);
void dump_write_end(dump_writer *writer, buffer *out);

typedef struct {
    uint64_t offset; /* of what it has yet to read */
    uint64_t checksum;
    bool is_in_key; /* the last record was unfinished */
    bool has_ended;
} dump_reader;

typedef enum {
    DUMP_NEEDS_MORE,
    DUMP_HAS_RECORDS, /* well formed, and in a legal order */
    DUMP_IS_WHOLE,
    DUMP_IS_BAD,
} dump_reading;

/* Advances `input` past what it has used. `is_all` says that nothing will follow it. */
dump_reading dump_read(dump_reader *reader, slice *input, bool is_all, slice *records,
                       failure *why);
