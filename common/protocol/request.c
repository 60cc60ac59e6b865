#include "common/protocol/request.h"

void request_put(buffer *out, const request *request) {
    size_t start = frame_begin(out, FRAME_REQUEST);
    put_u32(out, request->id);
    put_u32(out, request->client);
    put_u64(out, request->version);
    put_u32(out, request->position);
    put_u32(out, request->patience);
    put_u8(out, request->flags);
    buffer_append_slice(out, request->commands);
    frame_end(out, start);
}

bool request_parse(slice payload, request *out) {
    decoder in = {.rest = payload};
    out->id = take_u32(&in);
    out->client = take_u32(&in);
    out->version = take_u64(&in);
    out->position = take_u32(&in);
    out->patience = take_u32(&in);
    out->flags = take_u8(&in);
    out->commands = in.rest;
    return !in.failed;
}
