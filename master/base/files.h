/* Blocking file I/O, for helper threads. */
#pragma once

#include "common/base/text.h"

#include <unistd.h>

/* False, with errno set, unless all of it was written. */
static inline bool write_all(int fd, slice bytes, uint64_t offset) {
    while (bytes.size > 0) {
        ssize_t size = pwrite(fd, bytes.data, bytes.size, (off_t)offset);
        if (size < 0)
            return false;
        bytes = slice_after(bytes, (size_t)size);
        offset += (uint64_t)size;
    }
    return true;
}
