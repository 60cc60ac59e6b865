#include "common/protocol/frame.h"

#include "common/cluster/ring_json.h"

frame_status frame_parse(slice input, frame *out) {
    decoder in = {.rest = input};
    uint32_t size = take_u32(&in);
    uint8_t type = take_u8(&in);
    *out = (frame){.type = type, .payload = {in.rest.data, in.failed ? 0 : size}};
    if (in.failed)
        return FRAME_PARTIAL;
    if (size > FRAME_MAX_PAYLOAD)
        return FRAME_OVERSIZED;
    return in.rest.size < size ? FRAME_PARTIAL : FRAME_WHOLE;
}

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
