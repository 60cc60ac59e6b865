#include "common/log/escape.h"

#include "common/base/text.h"

/* The length of the character at the front, or 0 if that is not valid UTF-8. */
static size_t decode_character(slice bytes, uint32_t *code) {
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const uint8_t *at = (const uint8_t *)bytes.data;
    *code = at[0];
    if (at[0] < 0x80)
        return 1;
    size_t length = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    if (at[0] < 0xc0 || at[0] >= 0xf8 || bytes.size < length)
        return 0;
    *code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (at[i] & 0x3f);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < smallest[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

/* Unicode's line and paragraph separators count, because some readers end a line there. */
static bool is_control(uint32_t code) {
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x2028 || code == 0x2029;
}

void escape_text(buffer *out, slice bytes) {
    while (bytes.size > 0) {
        uint32_t code;
        size_t length = decode_character(bytes, &code);
        if (length == 0 || is_control(code)) {
            buffer_printf(out, "\\x%02x", (uint8_t)bytes.data[0]);
            length = 1;
        } else {
            buffer_append(out, bytes.data, length);
        }
        bytes = slice_after(bytes, length);
    }
}

void escape_json(buffer *out, slice bytes) {
    buffer_append(out, "\"", 1);
    while (bytes.size > 0) {
        uint32_t code;
        size_t length = decode_character(bytes, &code);
        if (length == 0 || is_control(code))
            buffer_printf(out, "\\u%04x", length ? code : 0xfffd);
        else if (code == '"' || code == '\\')
            buffer_printf(out, "\\%c", (char)code);
        else
            buffer_append(out, bytes.data, length);
        bytes = slice_after(bytes, MAX(length, 1));
    }
    buffer_append(out, "\"", 1);
}
