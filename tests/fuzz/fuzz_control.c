/* The control plane's JSON: rings, heartbeats and their answers. */
#include "common/cluster/heartbeat.h"
#include "common/cluster/ring_json.h"
#include "tests/fuzz/fuzz.h"

static void check_ring(ring *accepted) {
    if (!accepted)
        return;
    for (size_t i = 0; i < accepted->vnode_count; i++) {
        const vnode *entry = &accepted->vnodes[i];
        require(ring_owner(accepted, entry->span.first) == entry &&
                    ring_owner(accepted, entry->span.last) == entry,
                "an entry owns its arc");
        require(member_find(&accepted->nodes, vnode_primary(entry)), "a primary is a listed node");
    }
    failure why;
    ring *again = ring_parse(ring_text(accepted), &why);
    require(again && slice_equal(ring_text(again), ring_text(accepted)),
            "a ring that is accepted can be passed on");
    ring_release(again);
    ring_release(accepted);
}

/* Appends the heartbeat as it would be sent, if `text` is one. */
static bool reprint_heartbeat(slice text, buffer *out) {
    failure why;
    heartbeat beat;
    cJSON *json = json_parse(text, &why);
    bool accepted = json && heartbeat_from_json(json, &beat, &why);
    cJSON_Delete(json);
    if (!accepted)
        return false;
    json = heartbeat_to_json(&beat);
    json_print(json, out);
    cJSON_Delete(json);
    heartbeat_free(&beat);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    failure why;
    check_ring(ring_parse(input, &why));

    heartbeat_answer answer;
    ring *enclosed;
    if (heartbeat_answer_parse(input, &answer, &enclosed, &why))
        check_ring(enclosed);

    buffer once = {0};
    buffer twice = {0};
    if (reprint_heartbeat(input, &once))
        require(reprint_heartbeat(buffer_slice(&once), &twice) &&
                    slice_equal(buffer_slice(&once), buffer_slice(&twice)),
                "a heartbeat reads back as it was written");
    buffer_free(&once);
    buffer_free(&twice);
    return 0;
}
