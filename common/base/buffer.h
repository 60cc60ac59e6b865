/* A contiguous queue of bytes: append at the back, consume at the front. All zeros is empty.
 * Appending may move the bytes, so hold offsets (from the front), not pointers, across it. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

typedef struct {
    char *memory;
    size_t start, end, capacity;
} buffer;

static inline size_t buffer_size(const buffer *b) {
    return b->end - b->start;
}

static inline char *buffer_data(const buffer *b) {
    return b->memory ? b->memory + b->start : NULL;
}

static inline slice buffer_slice(const buffer *b) {
    return b->memory ? (slice){b->memory + b->start, buffer_size(b)} : (slice){0};
}

void buffer_grow(buffer *b, size_t room);

/* Room for `size` more bytes. Follow with buffer_commit() for those that were written. */
static inline char *buffer_reserve(buffer *b, size_t size) {
    if (!b->memory || b->capacity - b->end < size)
        buffer_grow(b, size);
    return b->memory + b->end;
}

static inline void buffer_commit(buffer *b, size_t size) {
    b->end += size;
}

/* An empty buffer over room for `size` more bytes, which must be enough. Put fixed fields in it,
 * then commit its size: the compiler sees through that, and checks for room only once. */
static inline buffer buffer_window(buffer *b, size_t size) {
    char *room = buffer_reserve(b, size);
    if (!room)
        __builtin_unreachable();
    return (buffer){.memory = room, .capacity = size};
}

static inline void buffer_append(buffer *b, const void *data, size_t size) {
    if (size == 0)
        return;
    memcpy(buffer_reserve(b, size), data, size);
    b->end += size;
}

static inline void buffer_append_slice(buffer *b, slice bytes) {
    buffer_append(b, bytes.data, bytes.size);
}

static inline void buffer_consume(buffer *b, size_t size) {
    b->start += size;
    if (b->start == b->end)
        b->start = b->end = 0;
}

/* For a buffer that may be huge: gives the memory of what is consumed back as it goes. */
void buffer_consume_and_shed(buffer *b, size_t size);

/* Moves the contents to the front of new memory, of just this capacity. */
void buffer_refit(buffer *b, size_t capacity);

/* Keeps the first `size` bytes. */
static inline void buffer_truncate(buffer *b, size_t size) {
    b->end = b->start + size;
}

static inline void buffer_clear(buffer *b) {
    b->start = b->end = 0;
}

void buffer_append_unsigned(buffer *b, uint64_t number);
void buffer_append_signed(buffer *b, int64_t number);
void buffer_printf(buffer *b, const char *format, ...) PRINTF_LIKE(2);

/* Gives the memory back if the buffer is empty and holds more than `keep` bytes of it. */
void buffer_trim(buffer *b, size_t keep);

/* Leaves an empty buffer that can be used again. */
void buffer_free(buffer *b);
