#include "tests/fuzz/script.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/protocol/command.h"
#include "common/protocol/request.h"

static bool read_number(slice word, int64_t *number) {
    return slice_take_prefix(&word, SLICE("#")) && parse_signed(word, number);
}

void script_put_command(slice line, buffer *out) {
    slice name = slice_take_until(&line, ' ');
    const command *found = command_find(name);
    int64_t number = found ? found->id : COMMAND_NONE;
    read_number(name, &number);
    request_put_command(out, (unsigned)number, 0, 0);
    size_t count_offset = buffer_size(out) - sizeof(uint32_t);
    uint32_t count = 0;
    for (; line.size > 0; count++) {
        slice word = slice_take_until(&line, ' ');
        if (read_number(word, &number))
            command_put_number(out, (uint64_t)number);
        else
            put_bytes(out, word);
    }
    patch_u32(out, count_offset, count);
}

void script_damage(buffer *bytes, slice plan) {
    uint8_t *target = (uint8_t *)buffer_data(bytes);
    size_t size = buffer_size(bytes);
    const uint8_t *step = (const uint8_t *)plan.data;
    for (size_t i = 0; target && size > 0 && i + 3 <= plan.size; i += 3)
        target[(step[i] | (size_t)step[i + 1] << 8) % size] += step[i + 2];
}
