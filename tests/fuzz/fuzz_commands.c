/* A link's commands and a stream's effects, into the dataset. The input is a line with a plan of
 * damage, and then a command on each line (script.h). */
#include "childnode/commands/dataset.h"
#include "childnode/commands/execute.h"
#include "childnode/commands/forecast.h"
#include "common/base/text.h"
#include "common/protocol/reply.h"
#include "tests/contents.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"

static dataset *make_dataset(void) {
    /* Its scripts have no memory, since nothing would end them: see fuzz_scripts.c. */
    dataset *made = dataset_new(MIB, 1);
    dataset_configure(made,
                      (dataset_settings){{1, .whole_databases = 1}, 64 * KIB, .most_work = 20000});
    return made;
}

/* Returns how many values came back. */
static size_t execute(dataset *target, slice commands, millis wall, rope *effects) {
    rope values = {0};
    request asked = {.flags = REQUEST_WRITES | REQUEST_GROWS, .commands = commands};
    dataset_forecast(target, &asked, wall, 0);
    dataset_execute(target, &asked, WHOLE_RING, wall, &values, effects);
    size_t count = 0;
    for (decoder in = {.rest = buffer_slice(&values.own)}; in.rest.size > 0; count++) {
        for (int64_t owed = 1; owed > 0; owed--) {
            value next = value_take(&in);
            require(!in.failed, "a reply is made of whole values");
            owed += value_elements(next);
        }
    }
    rope_free(&values);
    return count;
}

static void apply(dataset *copy, rope *effects) {
    require(dataset_apply(copy, buffer_slice(&effects->own), NULL, WHOLE_RING, false),
            "a copy takes its primary's effects");
}

/* True once it is complete. */
static bool fill_further(dataset *copy, snapshot *taken) {
    rope *effects = snapshot_changes(taken);
    bool done = snapshot_continue(taken, 1, effects);
    apply(copy, effects);
    rope_clear(effects);
    return done;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    slice plan = slice_take_until(&input, '\n');
    dataset *primary = make_dataset();
    dataset *follower = make_dataset();
    dataset *victim = make_dataset();
    dataset *joiner = make_dataset();
    snapshot *taken = NULL;
    buffer commands = {0};
    rope effects = {0};
    for (millis wall = SCRIPT_START_TIME; input.size > 0; wall += 100) {
        buffer_clear(&commands);
        rope_clear(&effects);
        script_put_command(slice_take_until(&input, '\n'), &commands);
        require(execute(primary, buffer_slice(&commands), wall, &effects) == 1,
                "a command gets one value");
        dataset_expire(primary, WHOLE_RING, wall, &effects);
        apply(follower, &effects);
        if (!taken && input.size <= size / 2)
            taken = snapshot_begin(dataset_snapshots(primary), WHOLE_RING,
                                   (snapshot_limits){.part = 64});
        if (taken)
            fill_further(joiner, taken);

        script_damage(&effects.own, plan);
        script_damage(&commands, plan);
        dataset_apply(victim, buffer_slice(&effects.own), NULL, WHOLE_RING, size % 2);
        execute(victim, buffer_slice(&commands), wall, NULL);
    }
    while (taken && !fill_further(joiner, taken))
        continue;
    snapshot_end(taken);
    uint64_t contents = digest_contents(primary, WHOLE_RING);
    require(contents == digest_contents(follower, WHOLE_RING), "copies stay equal");
    require(contents == digest_contents(joiner, WHOLE_RING), "a snapshot makes an equal copy");
    dataset_free(joiner);
    buffer_free(&commands);
    rope_free(&effects);
    dataset_free(primary);
    dataset_free(follower);
    dataset_free(victim);
    return 0;
}
