#include "common/base/percent.h"

static bool is_unreserved(char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '.' || c == '_' || c == '~';
}

static bool has_dot_segment(slice bytes) {
    size_t length = 0;
    size_t dots = 0;
    for (size_t i = 0; i <= bytes.size; i++) {
        if (i < bytes.size && bytes.data[i] != '/') {
            length++;
            dots += bytes.data[i] == '.';
        } else if (dots == length && (dots == 1 || dots == 2)) {
            return true;
        } else {
            length = dots = 0;
        }
    }
    return false;
}

void percent_encode(buffer *out, slice bytes) {
    static const char digits[] = "0123456789ABCDEF";
    bool keep_slashes = !has_dot_segment(bytes);
    char *start = buffer_reserve(out, 3 * bytes.size);
    char *to = start;
    for (size_t i = 0; i < bytes.size; i++) {
        char c = bytes.data[i];
        if (is_unreserved(c) || (c == '/' && keep_slashes)) {
            *to++ = c;
        } else {
            *to++ = '%';
            *to++ = digits[(uint8_t)c >> 4];
            *to++ = digits[c & 15];
        }
    }
    buffer_commit(out, (size_t)(to - start));
}

static int hex_value(char c) {
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

bool percent_decode(buffer *out, slice text) {
    char *start = buffer_reserve(out, text.size);
    char *to = start;
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] != '%') {
            *to++ = text.data[i];
            continue;
        }
        if (text.size - i < 3)
            return false;
        int high = hex_value(text.data[++i]);
        int low = hex_value(text.data[++i]);
        if (high < 0 || low < 0)
            return false;
        *to++ = (char)(high << 4 | low);
    }
    buffer_commit(out, (size_t)(to - start));
    return true;
}
