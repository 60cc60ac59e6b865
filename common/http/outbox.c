#include "common/http/outbox.h"

typedef struct {
    size_t start, end; /* `end` is 0 where nothing is held */
} span;

static span *span_of(const outbox *box, uint32_t sequence) {
    return (span *)(void *)buffer_data(&box->spans) + sequence % OUTBOX_WINDOW;
}

bool outbox_awaits(const outbox *box, uint32_t sequence) {
    return sequence - box->sent < outbox_open(box) &&
           (box->held_count == 0 || span_of(box, sequence)->end == 0);
}

buffer *outbox_begin(outbox *box, uint32_t sequence, loop *l, connection *c) {
    if (sequence == box->sent)
        return connection_output(c);
    if (box->held_count++ == 0) {
        size_t size = OUTBOX_WINDOW * sizeof(span);
        loop_borrow_buffer(l, &box->held);
        loop_borrow_buffer(l, &box->spans);
        memset(buffer_reserve(&box->spans, size), 0, size);
    }
    span_of(box, sequence)->start = buffer_size(&box->held);
    return &box->held;
}

void outbox_append(outbox *box, uint32_t sequence, connection *c, slice bytes, blob *source) {
    if (sequence == box->sent)
        connection_write(c, bytes, source);
    else
        buffer_append_slice(&box->held, bytes);
}

void outbox_end(outbox *box, uint32_t sequence, loop *l, connection *c) {
    if (sequence != box->sent) {
        span_of(box, sequence)->end = buffer_size(&box->held);
        return;
    }
    box->sent++;
    while (box->held_count > 0 && span_of(box, box->sent)->end != 0) {
        span *next = span_of(box, box->sent++);
        buffer_append(connection_output(c), buffer_data(&box->held) + next->start,
                      next->end - next->start);
        next->end = 0;
        if (--box->held_count == 0)
            outbox_free(box, l);
    }
}

void outbox_free(outbox *box, loop *l) {
    loop_return_buffer(l, &box->held);
    loop_return_buffer(l, &box->spans);
}
