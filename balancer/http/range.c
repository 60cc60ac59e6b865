#include "balancer/http/range.h"

#include "balancer/http/etag.h"
#include "common/base/codec.h"
#include "common/base/text.h"

/* A number of any length: one that is too large only lies beyond every value. */
static bool read_offset(slice digits, uint64_t *offset) {
    *offset = 0;
    for (size_t i = 0; i < digits.size; i++) {
        if (digits.data[i] < '0' || digits.data[i] > '9')
            return false;
        *offset = MIN(*offset * 10 + (uint64_t)(digits.data[i] - '0'), UINT64_MAX / 16);
    }
    return digits.size > 0;
}

/* A list may have empty elements. Empty unless it has exactly one other. */
static slice only_element(slice list) {
    slice found = {0};
    while (list.size > 0) {
        slice next = slice_trim(slice_take_until(&list, ','));
        if (next.size > 0 && found.size > 0)
            return (slice){0};
        found = next.size > 0 ? next : found;
    }
    return found;
}

/* Returns how many numbers it has: 1 for a count of last bytes, 2 for offsets, or else 0. */
static size_t read_range(slice header, uint64_t numbers[2]) {
    if (!slice_take_prefix(&header, SLICE("bytes=")))
        return 0;
    slice last = only_element(header);
    if (last.size == 0 || !memchr(last.data, '-', last.size))
        return 0;
    slice first = slice_take_until(&last, '-');
    if (first.size == 0)
        return read_offset(last, &numbers[0]);
    numbers[1] = UINT64_MAX;
    return read_offset(first, &numbers[0]) && (last.size == 0 || read_offset(last, &numbers[1])) &&
                   numbers[0] <= numbers[1]
               ? 2
               : 0;
}

void range_put_arguments(buffer *commands, const http_request *request) {
    uint64_t numbers[2];
    size_t count =
        request->method == METHOD_GET ? read_range(http_header(request, "Range"), numbers) : 0;
    /* It holds one strong tag, or a date, which matches nothing here. */
    slice condition = count ? http_header(request, "If-Range") : (slice){0};
    if (condition.data && (memchr(condition.data, ',', condition.size) ||
                           memchr(condition.data, '*', condition.size)))
        condition.size = 0;
    etag_put_condition(commands, condition, false);
    put_u32(commands, (uint32_t)(count * sizeof *numbers));
    for (size_t i = 0; i < count; i++)
        put_u64(commands, numbers[i]);
}
