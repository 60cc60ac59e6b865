/* Lua scripts, through the sandbox and the bridge to commands and back. The input is a script on
 * each line. Those that never end are ended by the watchdog, as on a node. */
#include "childnode/commands/execute.h"
#include "childnode/lua/watchdog.h"
#include "common/base/text.h"
#include "tests/contents.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/script.h"

#define MOST_SCRIPTS 16

/* What must hold for every script, whatever those before it did. */
static const char probe[] = "return not (pcall(function() return leak end) or next(_G) or "
                            "next(string) or next(redis)) and ('a'):rep(2) == 'aa' and #KEYS == 2 "
                            "and cjson.encode({redis.call('echo', 1)}) == '[\"1\"]'";

static dataset *make_dataset(void) {
    dataset *made = dataset_new(MIB, 1);
    dataset_configure(
        made, (dataset_settings){
                  {1, .whole_databases = 1}, 64 * KIB, .most_work = 20000, .scripts = {10, MIB}});
    return made;
}

static value_type evaluate(dataset *data, slice body, rope *effects) {
    const slice words[] = {body, SLICE("2"), SLICE("a"), SLICE("b"), SLICE("1"), SLICE("text")};
    buffer commands = {0};
    request_put_command(&commands, COMMAND_EVAL, 0, COUNT_OF(words));
    for (size_t i = 0; i < COUNT_OF(words); i++)
        put_bytes(&commands, words[i]);
    rope values = {0};
    dataset_execute(data, &(request){.commands = buffer_slice(&commands)}, WHOLE_RING,
                    SCRIPT_START_TIME, &values, effects);
    decoder in = {.rest = buffer_slice(&values.own)};
    value first = value_take(&in);
    for (int64_t owed = value_elements(first); owed > 0 && !in.failed; owed--)
        owed += value_elements(value_take(&in));
    require(!in.failed && in.rest.size == 0, "a script gets one whole value");
    rope_free(&values);
    buffer_free(&commands);
    return first.type;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static bool has_timer;
    if (!has_timer)
        watchdog_start_timer();
    has_timer = true;
    dataset *primary = make_dataset(), *follower = make_dataset();
    rope effects = {0};
    slice input = {(const char *)data, size};
    for (int i = 0; i < MOST_SCRIPTS && input.size > 0; i++) {
        evaluate(primary, slice_take_until(&input, '\n'), &effects);
        require(dataset_apply(follower, buffer_slice(&effects.own), NULL, WHOLE_RING, false),
                "a copy takes its primary's effects");
        rope_clear(&effects);
    }
    dataset_configure(primary,
                      (dataset_settings){{1, .whole_databases = 1}, .scripts = {5000, MIB}});
    require(evaluate(primary, slice_of(probe), NULL) == VALUE_INTEGER, "the sandbox is as it was");
    require(digest_contents(primary, WHOLE_RING) == digest_contents(follower, WHOLE_RING),
            "copies stay equal");
    rope_free(&effects);
    dataset_free(primary);
    dataset_free(follower);
    return 0;
}
