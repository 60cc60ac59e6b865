/* A link's commands and a stream's effects, into the dataset. The input is a line with a plan of
 * damage, and then a command on each line (script.h). */
#include "childnode/commands/dataset.h"
#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "common/base/text.h"
#include "common/protocol/reply.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"

static dataset *make_dataset(void) {
    dataset *made = dataset_new(MIB, 1);
    dataset_configure(made, 1, 64 * KIB);
    return made;
}

/* Returns how many values came back. */
static size_t execute(dataset *target, slice commands, millis wall, rope *effects) {
    rope values = {0};
    request asked = {.flags = REQUEST_WRITES | REQUEST_GROWS, .commands = commands};
    dataset_forecast(target, &asked, 0, 0);
    dataset_execute(target, &asked, WHOLE_RING, wall, &values, effects);
    size_t count = 0;
    for (decoder in = {.rest = buffer_slice(&values.own)}; in.rest.size > 0; count++) {
        for (int64_t owed = 1; owed > 0; owed--) {
            value next = value_take(&in);
            require(!in.failed, "a reply is made of whole values");
            owed += next.type == VALUE_ARRAY ? next.integer : 0;
        }
    }
    rope_free(&values);
    return count;
}

static void take_snapshot(dataset *source, buffer *out) {
    rope items = {0};
    for (uint64_t cursor = 0; !dataset_snapshot(source, WHOLE_RING, &cursor, MIB, &items);)
        continue;
    rope_flatten(&items, out);
    rope_free(&items);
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
    rope effects = {0};
    for (millis wall = SCRIPT_START_TIME; input.size > 0; wall += 100) {
        buffer_clear(&commands);
        rope_clear(&effects);
        script_put_command(slice_take_until(&input, '\n'), &commands);
        require(execute(primary, buffer_slice(&commands), wall, &effects) == 1,
                "a command gets one value");
        dataset_expire(primary, WHOLE_RING, wall, &effects);
        require(dataset_apply(follower, buffer_slice(&effects.own), NULL, WHOLE_RING, false),
                "a follower takes its primary's effects");

        script_damage(&effects.own, plan);
        script_damage(&commands, plan);
        dataset_apply(victim, buffer_slice(&effects.own), NULL, WHOLE_RING, size % 2);
        execute(victim, buffer_slice(&commands), wall, NULL);
    }
    require_equal(primary, follower);
    buffer_free(&commands);
    rope_free(&effects);
    dataset_free(primary);
    dataset_free(follower);
    dataset_free(victim);
    return 0;
}
