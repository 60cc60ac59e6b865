/* A link's commands and a stream's effects, into the dataset. The input is a plan for damage(), and
 * then a command on each line: its name (or #id), and arguments, of which #12 is a binary number.
 */
#include "childnode/commands/dataset.h"
#include "common/program/scan.h"
#include "common/program/units.h"
#include "common/protocol/command.h"
#include "common/protocol/reply.h"
#include "tests/fuzz/fuzz.h"

#define START_TIME 1700000000000

static bool read_number(slice word, int64_t *number) {
    return slice_take_prefix(&word, SLICE("#")) && parse_signed(word, number);
}

static void encode_line(slice line, buffer *out) {
    slice name = slice_take_until(&line, ' ');
    const command *found = command_find(name);
    int64_t number = found ? found->id : COMMAND_NONE;
    read_number(name, &number);
    request_put_command(out, (uint8_t)number, 0, 0);
    size_t count_offset = buffer_size(out) - sizeof(uint32_t);
    uint32_t count = 0;
    for (; line.size > 0; count++) {
        slice word = slice_take_until(&line, ' ');
        if (read_number(word, &number))
            command_put_number(out, (uint64_t)number);
        else
            put_bytes(out, word);
    }
    patch_u32(out, count_offset, count);
}

static dataset *make_dataset(void) {
    dataset *made = dataset_new(MIB, 1);
    dataset_configure(made, 1, 64 * KIB);
    return made;
}

/* Returns how many values came back. */
static size_t execute(dataset *target, slice commands, millis wall, buffer *effects) {
    buffer values = {0};
    request asked = {.flags = REQUEST_WRITES | REQUEST_GROWS, .commands = commands};
    dataset_execute(target, &asked, WHOLE_RING, wall, &values, effects);
    size_t count = 0;
    for (decoder in = {.rest = buffer_slice(&values)}; in.rest.size > 0; count++) {
        for (int64_t owed = 1; owed > 0; owed--) {
            value next = value_take(&in);
            require(!in.failed, "a reply is made of whole values");
            owed += next.type == VALUE_ARRAY ? next.integer : 0;
        }
    }
    buffer_free(&values);
    return count;
}

static void take_snapshot(dataset *source, buffer *out) {
    for (uint64_t cursor = 0; !dataset_snapshot(source, WHOLE_RING, &cursor, MIB, out);)
        continue;
}

static void require_equal(dataset *primary, dataset *follower) {
    buffer expected = {0};
    buffer found = {0};
    take_snapshot(primary, &expected);
    take_snapshot(follower, &found);
    require(slice_equal(buffer_slice(&expected), buffer_slice(&found)), "copies stay equal");
    buffer_free(&expected);
    buffer_free(&found);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    slice plan = slice_take_until(&input, '\n');
    dataset *primary = make_dataset();
    dataset *follower = make_dataset();
    dataset *victim = make_dataset();
    buffer commands = {0};
    buffer effects = {0};
    for (millis wall = START_TIME; input.size > 0; wall += 100) {
        buffer_clear(&commands);
        buffer_clear(&effects);
        encode_line(slice_take_until(&input, '\n'), &commands);
        require(execute(primary, buffer_slice(&commands), wall, &effects) == 1,
                "a command gets one value");
        dataset_expire(primary, WHOLE_RING, wall, &effects);
        require(dataset_apply(follower, buffer_slice(&effects), WHOLE_RING, false, wall),
                "a follower takes its primary's effects");

        damage(buffer_data(&effects), buffer_size(&effects), plan);
        damage(buffer_data(&commands), buffer_size(&commands), plan);
        dataset_apply(victim, buffer_slice(&effects), WHOLE_RING, size % 2, wall);
        execute(victim, buffer_slice(&commands), wall, NULL);
    }
    require_equal(primary, follower);
    buffer_free(&commands);
    buffer_free(&effects);
    dataset_free(primary);
    dataset_free(follower);
    dataset_free(victim);
    return 0;
}
