#include "common/protocol/request.h"

#define LONGEST_HEAD 64

void request_put_head(buffer *out, const request *request, size_t size) {
    buffer head = buffer_window(out, LONGEST_HEAD);
    size_t start = frame_begin(&head, FRAME_REQUEST);
    put_u32(&head, request->id);
    put_u32(&head, request->client);
    put_u64(&head, request->version);
    put_u32(&head, request->position);
    put_u32(&head, request->patience);
    put_u8(&head, request->flags | (request->counter ? REQUEST_HAS_COUNTER : 0));
    if (request->flags & REQUEST_HAS_ROOM)
        put_u32(&head, request->room);
    if (request->counter)
        put_u64(&head, request->counter);
    frame_end_before(&head, start, size);
    buffer_commit(out, buffer_size(&head));
}

void request_put(buffer *out, const request *request) {
    request_put_head(out, request, request->commands.size);
    buffer_append_slice(out, request->commands);
}
