#include "master/dump/framing.h"

#include "common/base/text.h"

#include <inttypes.h>
#include <xxhash.h>

#define MAGIC "RINGDUMP"

enum {
    FORMAT = 1,
    HEADER_SIZE = sizeof MAGIC - 1 + sizeof(uint32_t),
    FRAME_HEAD_SIZE = 16,
    /* A hash's field and its value may each have the largest --max-value. */
    LARGEST_FRAME = 1025 * MIB,
};

static void write_frame(dump_writer *writer, buffer *out, slice start, slice rest) {
    if (!writer->has_begun) {
        buffer_append_slice(out, SLICE(MAGIC));
        put_u32(out, FORMAT);
        writer->has_begun = true;
    }
    uint32_t size = (uint32_t)(start.size + rest.size);
    put_u32(out, size);
    put_u32(out, ~size);
    put_u64(out, 0);
    size_t at = buffer_size(out);
    buffer_append_slice(out, start);
    buffer_append_slice(out, rest);
    writer->checksum = XXH3_64bits_withSeed(buffer_data(out) + at, size, writer->checksum);
    patch_u64(out, at - sizeof(uint64_t), writer->checksum);
}

void dump_write_records(dump_writer *writer, buffer *out, slice start, slice rest) {
    if (start.size + rest.size > 0)
        write_frame(writer, out, start, rest);
}

void dump_write_end(dump_writer *writer, buffer *out) {
    write_frame(writer, out, SLICE(""), SLICE(""));
}

static dump_reading damaged(const dump_reader *reader, const char *fault, failure *why) {
    fail(why, "it is damaged at byte %" PRIu64 ": %s", reader->offset, fault);
    return DUMP_IS_BAD;
}

static dump_reading await_more(const dump_reader *reader, slice input, bool is_all, failure *why) {
    fail(why, "it is cut short, after %" PRIu64 " bytes", reader->offset + input.size);
    return is_all ? DUMP_IS_BAD : DUMP_NEEDS_MORE;
}

static bool check_header(slice input, failure *why) {
    decoder in = {.rest = input};
    slice magic = take_raw(&in, MIN(input.size, sizeof MAGIC - 1));
    if (!slice_equal(magic, (slice){MAGIC, magic.size}))
        return fail(why, "it is not a ringcache dump");
    uint32_t format = take_u32(&in);
    return in.failed || format == FORMAT ||
           fail(why, "it has format %" PRIu32 ", which is %s; this release reads format %d", format,
                format > FORMAT ? "newer" : "unknown", FORMAT);
}

static bool check_records(dump_reader *reader, slice records) {
    dump_record record;
    for (decoder in = {.rest = records}; in.rest.size > 0;) {
        if (!dump_record_take(&in, &record) || reader->is_in_key != (record.flags & DUMP_CONTINUES))
            return false;
        reader->is_in_key = record.flags & DUMP_UNFINISHED;
    }
    return records.size > 0 || !reader->is_in_key;
}

static dump_reading read_frame(dump_reader *reader, slice *input, bool is_all, slice *records,
                               failure *why) {
    decoder in = {.rest = *input};
    uint32_t size = take_u32(&in), complement = take_u32(&in);
    uint64_t checksum = take_u64(&in);
    if (!in.failed && (size != ~complement || size > LARGEST_FRAME))
        return damaged(reader, "a frame's size is wrong", why);
    *records = take_raw(&in, size);
    if (in.failed)
        return await_more(reader, *input, is_all, why);
    if (checksum != XXH3_64bits_withSeed(records->data, size, reader->checksum))
        return damaged(reader, "a frame's checksum is wrong", why);
    if (!check_records(reader, *records))
        return damaged(reader, "a record is malformed", why);
    reader->checksum = checksum;
    reader->offset += FRAME_HEAD_SIZE + (uint64_t)size;
    reader->has_ended = size == 0;
    *input = in.rest;
    return DUMP_HAS_RECORDS;
}

dump_reading dump_read(dump_reader *reader, slice *input, bool is_all, slice *records,
                       failure *why) {
    if (reader->offset == 0) {
        if (!check_header(*input, why))
            return DUMP_IS_BAD;
        if (input->size < HEADER_SIZE)
            return await_more(reader, *input, is_all, why);
        *input = slice_after(*input, reader->offset = HEADER_SIZE);
    }
    if (!reader->has_ended) {
        dump_reading reading = read_frame(reader, input, is_all, records, why);
        if (!reader->has_ended)
            return reading;
    }
    if (input->size > 0)
        return damaged(reader, "something follows its end mark", why);
    return is_all ? DUMP_IS_WHOLE : DUMP_NEEDS_MORE;
}
