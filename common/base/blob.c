#include "common/base/blob.h"

#include "common/base/alloc.h"

/* What else a blob may hold, for a value to be left in it. */
#define TOLERATED_COMPANY (128 * KIB)

blob *blob_adopt(buffer *bytes) {
    blob *made = xmalloc(sizeof *made);
    *made = (blob){1, *bytes};
    *bytes = (buffer){0};
    return made;
}

blob *blob_retain(blob *shared) {
    if (shared)
        shared->references++;
    return shared;
}

void blob_release(blob *shared) {
    if (!shared || --shared->references > 0)
        return;
    buffer_free(&shared->bytes);
    free(shared);
}

blob *blob_for_storing(slice *bytes, blob *source) {
    if (blob_holds(source, *bytes) && source->bytes.end - bytes->size <= TOLERATED_COMPANY)
        return blob_retain(source);
    buffer copy = {0};
    buffer_append_slice(&copy, *bytes);
    *bytes = buffer_slice(&copy);
    return blob_adopt(&copy);
}

kept_bytes bytes_keep(slice bytes, blob *source) {
    if (blob_holds(source, bytes))
        return (kept_bytes){bytes, blob_retain(source)};
    return (kept_bytes){{xmemdup(bytes.data, bytes.size), bytes.size}, NULL};
}

void bytes_forget(kept_bytes *kept) {
    if (kept->source)
        blob_release(kept->source);
    else
        free((char *)kept->bytes.data);
    *kept = (kept_bytes){0};
}
