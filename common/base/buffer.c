#include "common/base/buffer.h"

#include "common/base/alloc.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    SMALLEST_CAPACITY = 256,
    HUGE_CAPACITY = 8 * MIB,
    SHED_STEP = 2 * MIB,
};

/* To fill a large buffer a small page at a time would hold up the loop, and so its heartbeats. */
static void ask_for_huge_pages(const buffer *b) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t before = (uintptr_t)b->memory % page;
    madvise(b->memory - before, before + b->capacity, MADV_HUGEPAGE);
}

void buffer_grow(buffer *b, size_t room) {
    size_t size = buffer_size(b);
    /* Sliding only once more has been consumed than remains keeps appends amortised constant. */
    if (b->memory && b->start > 0 && b->start >= size) {
        memmove(b->memory, b->memory + b->start, size);
        b->start = 0;
        b->end = size;
        if (b->capacity - size >= room)
            return;
    }
    b->capacity = MAX(MAX(b->end + room, b->capacity + b->capacity / 2), SMALLEST_CAPACITY);
    b->memory = xrealloc(b->memory, b->capacity);
    if (b->capacity >= HUGE_CAPACITY)
        ask_for_huge_pages(b);
}

void buffer_consume_and_shed(buffer *b, size_t size) {
    uintptr_t base = (uintptr_t)b->memory;
    size_t from = MAX(b->start / SHED_STEP * SHED_STEP, SHED_STEP);
    size_t to = (b->start + size) / SHED_STEP * SHED_STEP;
    /* Between aligned addresses, as the memory may share its first and last pages. */
    if (from < to && size < buffer_size(b))
        madvise(b->memory + from - base % SHED_STEP, to - from, MADV_DONTNEED);
    buffer_consume(b, size);
}

void buffer_refit(buffer *b, size_t capacity) {
    buffer fitted = {0};
    buffer_grow(&fitted, capacity);
    buffer_append_slice(&fitted, buffer_slice(b));
    buffer_free(b);
    *b = fitted;
}

void buffer_append_unsigned(buffer *b, uint64_t number) {
    char digits[20];
    size_t first = sizeof digits;
    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    buffer_append(b, digits + first, sizeof digits - first);
}

void buffer_append_signed(buffer *b, int64_t number) {
    if (number < 0)
        buffer_append(b, "-", 1);
    buffer_append_unsigned(b, number < 0 ? -(uint64_t)number : (uint64_t)number);
}

void buffer_printf(buffer *b, const char *format, ...) {
    for (size_t room = 128;;) {
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(buffer_reserve(b, room), room, format, arguments);
        va_end(arguments);
        if (length < 0)
            return;
        if ((size_t)length < room) {
            buffer_commit(b, (size_t)length);
            return;
        }
        room = (size_t)length + 1;
    }
}

void buffer_trim(buffer *b, size_t keep) {
    if (buffer_size(b) == 0 && b->capacity > keep)
        buffer_free(b);
}

void buffer_free(buffer *b) {
    free(b->memory);
    *b = (buffer){0};
}
