#include "common/protocol/frame.h"

#include "common/cluster/ring_json.h"

void frame_share_ring(buffer *out, ring *ring, uint64_t needed, uint64_t *known) {
    if (*known >= needed)
        return;
    size_t start = frame_begin(out, FRAME_RING);
    put_u64(out, ring->version);
    buffer_append_slice(out, ring_text(ring));
    frame_end(out, start);
    *known = ring->version;
}

ring *frame_take_ring(slice payload, const ring *current, uint64_t *known) {
    decoder in = {.rest = payload};
    uint64_t version = take_u64(&in);
    *known = MAX(*known, version);
    if (current && current->version >= version)
        return NULL;
    failure why;
    ring *offered = ring_parse(in.rest, &why);
    if (offered && ring_supersedes(offered, current))
        return offered;
    ring_release(offered);
    return NULL;
}
