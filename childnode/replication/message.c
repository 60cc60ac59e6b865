#include "childnode/replication/message.h"

#define LONGEST_HEAD 64

size_t message_begin(buffer *out, const message *message) {
    size_t start = buffer_size(out);
    buffer head = buffer_window(out, LONGEST_HEAD);
    frame_begin(&head, message->type);
    put_u8(&head, message->flags);
    put_u32(&head, message->position);
    put_u64(&head, message->version);
    put_u64(&head, message->sequence);
    put_u64(&head, (uint64_t)message->stamp);
    put_u64(&head, message->stable);
    buffer_commit(out, buffer_size(&head));
    buffer_append_slice(out, message->body);
    return start;
}

void message_put(buffer *out, const message *message) {
    frame_end(out, message_begin(out, message));
}

bool message_parse(const frame *frame, message *out) {
    decoder in = {.rest = frame->payload};
    out->type = frame->type;
    out->flags = take_u8(&in);
    out->position = take_u32(&in);
    out->version = take_u64(&in);
    out->sequence = take_u64(&in);
    out->stamp = (millis)take_u64(&in);
    out->stable = take_u64(&in);
    out->body = in.rest;
    out->source = frame->source;
    return !in.failed;
}
