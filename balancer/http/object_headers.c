#include "balancer/http/object_headers.h"

#include "common/base/codec.h"
#include "common/base/text.h"
#include "common/http/response.h"
#include "common/protocol/command.h"

/* Of their names and values. */
#define MOST_KEPT KIB
#define ARTIFACT_PREFIX "x-artifact-"

_Static_assert(MOST_KEPT + MOST_KEPT / (sizeof ARTIFACT_PREFIX - 1) * 4 + 4 <= LARGEST_HEADERS,
               "each line has four bytes more");

static bool is_type(slice name) {
    return slice_is_word(name, "Content-Type");
}

static bool is_kept(slice name) {
    return is_type(name) || slice_is_word(name, "Content-Encoding") ||
           slice_is_word(name, "Content-Disposition") ||
           slice_take_prefix(&name, SLICE(ARTIFACT_PREFIX));
}

static bool has_control_character(slice text) {
    for (size_t i = 0; i < text.size; i++)
        if (((uint8_t)text.data[i] < ' ' && text.data[i] != '\t') || text.data[i] == 0x7f)
            return true;
    return false;
}

static void append_line(buffer *out, slice name, slice value) {
    buffer_append_slice(out, name);
    buffer_append_slice(out, SLICE(": "));
    buffer_append_slice(out, value);
    buffer_append_slice(out, SLICE("\r\n"));
}

bool object_headers_gather(const http_request *put, buffer *out) {
    size_t size = 0;
    bool has_type = false;
    for (const http_field *each = put->headers; each < put->headers + put->header_count; each++) {
        if (!is_kept(each->name) || (is_type(each->name) && (has_type || each->value.size == 0)))
            continue;
        if (has_control_character(each->value)) {
            http_respond_error(put->ticket, 400, "bad_request", "%.*s has a control character",
                               SLICE_QUOTE(each->name));
            return false;
        }
        has_type |= is_type(each->name);
        size += each->name.size + each->value.size;
        append_line(out, each->name, each->value);
    }
    if (size > MOST_KEPT) {
        http_respond_error(put->ticket, 431, "head_too_large",
                           "Content-Type, Content-Encoding, Content-Disposition and x-artifact-* "
                           "have %zu bytes together, and at most %zu are kept with an object",
                           size, MOST_KEPT);
        return false;
    }
    if (size > 0)
        put_u32(out, (uint32_t)buffer_size(out));
    return true;
}

/* They are checked again, since an answer's framing must not depend on what a node holds. */
void object_headers_restore(slice kept, buffer *out) {
    bool has_type = false;
    while (kept.size > 0) {
        slice line = slice_take_until(&kept, '\n');
        line.size -= line.size > 0;
        slice value = line, name = slice_take_until(&value, ':');
        if (!is_kept(name) || has_control_character(line) || memchr(name.data, ' ', name.size))
            continue;
        has_type |= is_type(name);
        append_line(out, name, slice_trim(value));
    }
    if (!has_type)
        append_line(out, SLICE("Content-Type"), SLICE(CONTENT_BYTES));
    buffer_append_slice(out, SLICE("Content-Security-Policy: sandbox\r\n"
                                   "X-Content-Type-Options: nosniff\r\nAccept-Ranges: bytes\r\n"));
}
