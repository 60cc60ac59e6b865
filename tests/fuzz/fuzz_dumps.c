/* The reader of dumps, on any bytes. Then the same bytes as the records of a frame that has the
 * right checksum, into the nodes' commands that load them, and out again. */
#include "childnode/commands/dataset.h"
#include "childnode/commands/execute.h"
#include "common/protocol/reply.h"
#include "master/dump/framing.h"
#include "tests/contents.h"
#include "tests/fuzz/fuzz.h"

#define WALL 1000

static dump_reading read_dump(slice input, size_t piece, buffer *all) {
    dump_reader reader = {0};
    slice pending = {input.data, 0}, records;
    failure why;
    for (size_t arrived = 0;;) {
        dump_reading reading = dump_read(&reader, &pending, arrived == input.size, &records, &why);
        size_t more = MIN(piece, input.size - arrived);
        if (reading == DUMP_HAS_RECORDS) {
            buffer_append_slice(all, records);
        } else if (reading == DUMP_NEEDS_MORE) {
            require(more > 0, "a reader that has it all comes to a verdict");
            arrived += more;
            pending.size += more;
        } else {
            return reading;
        }
    }
}

/* Returns the reply's integer, if it is one. */
static int64_t execute(dataset *primary, dataset *follower, buffer *command) {
    rope values = {0}, effects = {0};
    request asked = {.flags = REQUEST_WRITES, .commands = buffer_slice(command)};
    dataset_execute(primary, &asked, WHOLE_RING, WALL, &values, &effects);
    require(dataset_apply(follower, buffer_slice(&effects.own), NULL, WHOLE_RING, false),
            "a copy takes its primary's effects");
    value reply = value_take(&(decoder){.rest = buffer_slice(&values.own)});
    rope_free(&values);
    rope_free(&effects);
    buffer_free(command);
    return reply.type == VALUE_INTEGER ? reply.integer : 0;
}

static void load(slice records) {
    dataset *primary = dataset_new(MIB, 1), *follower = dataset_new(MIB, 1);
    buffer command = {0};
    int64_t elements = 0;
    for (decoder in = {.rest = records}; in.rest.size > 0;) {
        slice bytes = in.rest;
        dump_record record;
        require(dump_record_take(&in, &record), "the reader passes only good records");
        bytes.size -= in.rest.size;
        if (record.flags) {
            request_put_command(&command, COMMAND_LOAD_PART, record.database, 3);
            put_bytes(&command, record.key);
            put_bytes(&command, bytes);
            command_put_number(&command, (uint64_t)MAX(elements, 0));
        } else {
            request_put_command(&command, COMMAND_LOAD_STEP, 0, 2);
            command_put_number(&command, 0);
            put_bytes(&command, bytes);
        }
        elements = execute(primary, follower, &command);
    }
    request_put_command(&command, COMMAND_DUMP_STEP, 0, 1);
    command_put_number(&command, 0);
    execute(primary, follower, &command);
    require(digest_contents(primary, WHOLE_RING) == digest_contents(follower, WHOLE_RING),
            "copies stay equal");
    dataset_free(primary);
    dataset_free(follower);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    buffer framed = {0}, at_once = {0}, in_pieces = {0};
    read_dump(input, 1 + size % 7, &in_pieces);
    buffer_clear(&in_pieces);

    dump_writer writer = {0};
    dump_write_records(&writer, &framed, input, SLICE(""));
    dump_write_end(&writer, &framed);
    dump_reading verdict = read_dump(buffer_slice(&framed), SIZE_MAX, &at_once);
    require(read_dump(buffer_slice(&framed), 1 + size % 7, &in_pieces) == verdict &&
                buffer_size(&at_once) == buffer_size(&in_pieces),
            "a dump does not depend on how its bytes arrive");
    load(buffer_slice(&at_once));
    buffer_data(&framed)[(size ? data[0] * 31U : 0) % buffer_size(&framed)] ^= 4;
    require(read_dump(buffer_slice(&framed), SIZE_MAX, &in_pieces) == DUMP_IS_BAD,
            "a changed bit is noticed");
    buffer_free(&framed);
    buffer_free(&at_once);
    buffer_free(&in_pieces);
    return 0;
}
