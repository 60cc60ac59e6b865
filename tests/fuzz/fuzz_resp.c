/* The RESP parser, for a client that has logged in and for one that has not. */
#include "balancer/resp/parser.h"
#include "common/base/codec.h"
#include "tests/fuzz/fuzz.h"

/* Reads commands from `input` as it arrives, `piece` bytes at a time. */
static void read_commands(slice input, size_t piece, resp_limits limits, buffer *transcript) {
    resp_parser parser = {0};
    resp_words words = {0};
    slice pending = {input.data, 0};
    for (size_t arrived = 0;;) {
        size_t size = 0;
        failure why;
        resp_status status = RESP_PARTIAL;
        if (pending.size > 0)
            status = resp_parse(&parser, pending, limits, &words, &size, &why);
        if (status == RESP_COMMAND) {
            require(size > 0 && size <= pending.size, "a command takes some of the input");
            put_u32(transcript, (uint32_t)words.count);
            for (size_t i = 0; i < words.count; i++)
                put_bytes(transcript, words.items[i]);
            pending = (slice){pending.data + size, pending.size - size};
        } else if (status == RESP_PARTIAL && arrived < input.size) {
            size_t more = MIN(piece, input.size - arrived);
            arrived += more;
            pending.size += more;
        } else {
            break;
        }
    }
    require(words.capacity <= 1024 + 2 * input.size, "memory follows the bytes that have arrived");
    resp_words_free(&words);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    for (int stranger = 0; stranger < 2; stranger++) {
        resp_limits limits = {.stranger = stranger, .max_value = 16 * MIB};
        buffer at_once = {0};
        buffer in_pieces = {0};
        read_commands(input, size, limits, &at_once);
        read_commands(input, 1 + size % 7, limits, &in_pieces);
        require(slice_equal(buffer_slice(&at_once), buffer_slice(&in_pieces)),
                "commands do not depend on how their bytes arrive");
        buffer_free(&at_once);
        buffer_free(&in_pieces);
    }
    return 0;
}
