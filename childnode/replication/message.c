#include "childnode/replication/message.h"

size_t message_begin(buffer *out, const message *message) {
    size_t start = frame_begin(out, message->type);
    put_u8(out, message->flags);
    put_u32(out, message->position);
    put_u64(out, message->version);
    put_u64(out, message->sequence);
    put_u64(out, (uint64_t)message->stamp);
    put_u64(out, message->stable);
    buffer_append_slice(out, message->body);
    return start;
}

void message_put(buffer *out, const message *message) {
    frame_end(out, message_begin(out, message));
}

bool message_parse(frame frame, message *out) {
    decoder in = {.rest = frame.payload};
    out->type = frame.type;
    out->flags = take_u8(&in);
    out->position = take_u32(&in);
    out->version = take_u64(&in);
    out->sequence = take_u64(&in);
    out->stamp = (millis)take_u64(&in);
    out->stable = take_u64(&in);
    out->body = in.rest;
    out->source = frame.source;
    return !in.failed;
}
