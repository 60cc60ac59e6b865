/* Little-endian numbers and counted byte strings: what frames and effects are made of. */
#pragma once

#include "common/base/buffer.h"

#include <endian.h>

static inline void put_u8(buffer *out, uint8_t value) {
    buffer_append(out, &value, sizeof value);
}

static inline void put_u32(buffer *out, uint32_t value) {
    value = htole32(value);
    buffer_append(out, &value, sizeof value);
}

static inline void put_u64(buffer *out, uint64_t value) {
    value = htole64(value);
    buffer_append(out, &value, sizeof value);
}

static inline void put_bytes(buffer *out, slice bytes) {
    put_u32(out, (uint32_t)bytes.size);
    buffer_append_slice(out, bytes);
}

/* Overwrites a number that was put earlier, `offset` bytes from the front. */
static inline void patch_u32(buffer *out, size_t offset, uint32_t value) {
    value = htole32(value);
    memcpy(out->memory + out->start + offset, &value, sizeof value);
}

static inline void patch_u64(buffer *out, size_t offset, uint64_t value) {
    value = htole64(value);
    memcpy(out->memory + out->start + offset, &value, sizeof value);
}

/* Reading past the end gives zeros and sets `failed`, so a caller checks once, after the last. */
typedef struct {
    slice rest;
    bool failed;
} decoder;

ALWAYS_INLINE slice take_raw(decoder *in, size_t size) {
    if (in->rest.size < size) {
        *in = (decoder){.rest = SLICE(""), .failed = true};
        return in->rest;
    }
    slice taken = {in->rest.data, size};
    if (size > 0)
        in->rest = (slice){taken.data + size, in->rest.size - size};
    return taken;
}

ALWAYS_INLINE void take_into(decoder *in, void *value, size_t size) {
    slice taken = take_raw(in, size);
    if (taken.size == size)
        memcpy(value, taken.data, size);
}

ALWAYS_INLINE uint8_t take_u8(decoder *in) {
    uint8_t value = 0;
    take_into(in, &value, sizeof value);
    return value;
}

ALWAYS_INLINE uint32_t take_u32(decoder *in) {
    uint32_t value = 0;
    take_into(in, &value, sizeof value);
    return le32toh(value);
}

ALWAYS_INLINE uint64_t take_u64(decoder *in) {
    uint64_t value = 0;
    take_into(in, &value, sizeof value);
    return le64toh(value);
}

ALWAYS_INLINE slice take_bytes(decoder *in) {
    return take_raw(in, take_u32(in));
}
