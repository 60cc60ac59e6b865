#include "common/base/alloc.h"

#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void *checked(void *memory) {
    if (!memory) {
        /* A pipe that nobody reads must not keep a spent process from making way. */
        if (poll(&(struct pollfd){STDERR_FILENO, POLLOUT, 0}, 1, 0) == 1)
            fputs("ringcache: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *xmalloc(size_t size) {
    return checked(malloc(size ? size : 1));
}

void *xcalloc(size_t count, size_t size) {
    return checked(calloc(count ? count : 1, size ? size : 1));
}

void *xrealloc(void *old, size_t size) {
    return checked(realloc(old, size ? size : 1));
}

void *xmemdup(const void *data, size_t size) {
    void *copy = xmalloc(size);
    return size ? memcpy(copy, data, size) : copy;
}

char *xstrdup(const char *text) {
    return xmemdup(text, strlen(text) + 1);
}

/* Left to itself, glibc comes to keep blocks of up to 32 MiB in its heap, where they leave holes.
 */
void alloc_configure(void) {
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, 2000 * 1024);
    mallopt(M_TRIM_THRESHOLD, 16 * 1024 * 1024);
#endif
}

void alloc_trim(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
