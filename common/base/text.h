/* Taking text apart, a slice at a time. */
#pragma once

#include "common/base/slice.h"

static inline slice slice_after(slice text, size_t count) {
    return (slice){text.data + count, text.size - count};
}

/* Removes `prefix`, which is not empty, if the text starts with it in any case. */
static inline bool slice_take_prefix(slice *text, slice prefix) {
    if (text->size < prefix.size || strncasecmp(text->data, prefix.data, prefix.size) != 0)
        return false;
    *text = slice_after(*text, prefix.size);
    return true;
}

/* Removes and returns what comes before the first `separator`, which is dropped; else everything.
 */
static inline slice slice_take_until(slice *text, char separator) {
    if (text->size == 0)
        return *text;
    const char *found = memchr(text->data, separator, text->size);
    slice taken = {text->data, found ? (size_t)(found - text->data) : text->size};
    *text = slice_after(*text, taken.size + (found != NULL));
    return taken;
}

/* Without spaces and tabs at either end. */
static inline slice slice_trim(slice text) {
    while (text.size > 0 && (text.data[0] == ' ' || text.data[0] == '\t'))
        text = slice_after(text, 1);
    while (text.size > 0 && (text.data[text.size - 1] == ' ' || text.data[text.size - 1] == '\t'))
        text.size--;
    return text;
}

/* For printf's "%.*s": at most the first 100 bytes, which is enough to recognise it in a message.
 */
#define SLICE_QUOTE(text)                                                                          \
    (int)((text).size < 100 ? (text).size : 100), (text).data ? (text).data : ""
