/* Large bytes that several owners share, so that a large value is never copied on its way: the
 * memory that it was read into is the memory that it is stored in and sent from.
 *
 * Whatever takes a slice and its `source` accepts any blob, or NULL. It shares the bytes if they
 * lie in that blob, and else copies them. */
#pragma once

#include "common/base/buffer.h"

/* Messages and values of this size or more travel in blobs. To copy a smaller one takes well under
 * a millisecond. It leaves room for a key, in the largest block that a node's heap has. */
#define LARGE_SIZE (2 * MIB - 16 * KIB)

typedef struct blob {
    size_t references; /* only a sole owner may change the bytes */
    buffer bytes;
} blob;

/* Takes the buffer's memory, which does not move, and leaves it empty. Returns one reference. */
blob *blob_adopt(buffer *bytes);
/* Both take NULL. */
blob *blob_retain(blob *shared);
void blob_release(blob *shared);

static inline bool blob_holds(const blob *shared, slice bytes) {
    return shared && (uintptr_t)bytes.data - (uintptr_t)shared->bytes.memory < shared->bytes.end;
}

static inline bool blob_is_shared(const blob *shared) {
    return shared && shared->references > 1;
}

/* Whoever keeps a part keeps the whole alive, but counts only the part. So a small one is copied.
 */
static inline bool blob_is_worth_sharing(const blob *shared, size_t part) {
    return shared && part >= shared->bytes.end / 2;
}

/* For bytes that will be stored: a reference to `source` if it holds little else, or to a copy of
 * them, at which `*bytes` then points. */
blob *blob_for_storing(slice *bytes, blob *source);

/* Bytes that are kept for later: shared if they can be, and else copied. All zeros is empty. */
typedef struct {
    slice bytes;
    blob *source; /* NULL if they are a copy */
} kept_bytes;

kept_bytes bytes_keep(slice bytes, blob *source);
void bytes_forget(kept_bytes *kept);
