#include "balancer/http/etag.h"

#include "common/base/units.h"
#include "common/protocol/command.h"

void etag_put_header(buffer *headers, uint64_t version) {
    buffer_append_slice(headers, SLICE("ETag: \""));
    buffer_append_unsigned(headers, version);
    buffer_append_slice(headers, SLICE("\"\r\n"));
}

static bool is_separator(char byte) {
    return byte == ',' || byte == ' ' || byte == '\t';
}

/* Empty at the end of the list. A comma between quotes is part of its tag. */
static slice next_tag(slice list, size_t *at) {
    while (*at < list.size && is_separator(list.data[*at]))
        ++*at;
    size_t start = *at;
    for (bool quoted = false; *at < list.size && (quoted || !is_separator(list.data[*at])); ++*at)
        quoted ^= list.data[*at] == '"';
    return (slice){list.data + start, *at - start};
}

/* The quotes may be missing, as they are after a shell has had them. */
static bool read_version(slice tag, bool weak_matches, uint64_t *version) {
    if (weak_matches && tag.size > 2 && memcmp(tag.data, "W/", 2) == 0)
        tag = (slice){tag.data + 2, tag.size - 2};
    if (tag.size > 2 && tag.data[0] == '"' && tag.data[tag.size - 1] == '"')
        tag = (slice){tag.data + 1, tag.size - 2};
    return tag.data[0] != '0' && parse_unsigned(tag, version);
}

void etag_put_condition(buffer *commands, slice header, bool weak_matches) {
    size_t start = buffer_size(commands);
    put_u32(commands, 0);
    if (!header.data)
        return;
    size_t kind = buffer_size(commands), at = 0;
    put_u8(commands, CONDITION_VERSIONS);
    for (slice tag; (tag = next_tag(header, &at)).size > 0;) {
        uint64_t version;
        if (slice_equal(tag, SLICE("*"))) {
            buffer_truncate(commands, kind);
            put_u8(commands, CONDITION_ANY);
            break;
        }
        if (read_version(tag, weak_matches, &version))
            put_u64(commands, version);
    }
    patch_u32(commands, start, (uint32_t)(buffer_size(commands) - kind));
}
