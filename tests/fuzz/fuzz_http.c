/* HTTP requests, from the bytes through routing and access to the decoded target. */
#include "common/base/codec.h"
#include "common/base/percent.h"
#include "common/base/units.h"
#include "common/http/parser.h"
#include "common/http/response.h"
#include "common/http/route.h"
#include "tests/fuzz/fuzz.h"

static const http_route routes[] = {
    {METHOD_GET | METHOD_PUT, "/v1/keys/{key...}", HTTP_CLIENT, .query = "ttl by"},
    {METHOD_POST, "/v1/virtual-nodes/{position}/split", .level = HTTP_CLUSTER},
};

static void check_target_text(slice text) {
    buffer encoded = {0};
    buffer decoded = {0};
    percent_encode(&encoded, text);
    require(percent_decode(&decoded, buffer_slice(&encoded)) &&
                slice_equal(buffer_slice(&decoded), text),
            "percent-encoding loses nothing");

    failure why;
    buffer_clear(&encoded);
    http_error_body(&encoded, "code", text);
    cJSON *error = json_parse(buffer_slice(&encoded), &why);
    require(error != NULL, "an error is JSON whatever it quotes");
    cJSON_Delete(error);
    buffer_free(&encoded);
    buffer_free(&decoded);

    millis duration;
    millis again;
    if (parse_duration(text, &duration))
        require(parse_duration(slice_of(format_duration(duration).text), &again) &&
                    again == duration,
                "a duration reads back as it is shown");
}

static void examine(http_request *asked) {
    static const address listening = {.host = "127.0.0.1"};
    access_check(&(access_policy){0}, &listening, HTTP_CLIENT, asked);
    access_check(&(access_policy){.secret = "s", .token = "t"}, NULL, HTTP_MONITOR, asked);

    failure why;
    buffer storage = {0};
    route_match match = route_find(routes, COUNT_OF(routes), asked->method, asked->path);
    if (match.route && route_bind(match, asked, &storage, &why)) {
        check_target_text(asked->parameter);
        for (size_t i = 0; i < asked->query_count; i++)
            check_target_text(asked->query[i].value);
    }
    buffer_free(&storage);
}

static void record(const http_request *asked, buffer *transcript) {
    put_bytes(transcript, asked->target);
    for (size_t i = 0; i < asked->header_count; i++) {
        put_bytes(transcript, asked->headers[i].name);
        put_bytes(transcript, asked->headers[i].value);
    }
    put_bytes(transcript, asked->body);
}

/* Reads requests from `input` as it arrives, `piece` bytes at a time. */
static void read_requests(slice input, size_t piece, buffer *transcript) {
    http_parser parser = {0};
    http_parser_reset(&parser);
    slice pending = {input.data, 0};
    for (size_t arrived = 0;;) {
        parse_step step = http_parser_feed(&parser, &pending);
        if (step == PARSE_FAILED || (step == PARSE_MORE && arrived == input.size))
            break;
        if (step == PARSE_MORE) {
            size_t more = MIN(piece, input.size - arrived);
            arrived += more;
            pending.size += more;
        } else if (step == PARSE_HEAD) {
            parser.max_body = 100;
            examine(&parser.request);
        } else {
            require(parser.request.body.size <= parser.max_body, "a body is within its limit");
            record(&parser.request, transcript);
            http_parser_reset(&parser);
        }
    }
    http_parser_free(&parser);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    slice input = {(const char *)data, size};
    buffer at_once = {0};
    buffer in_pieces = {0};
    read_requests(input, size, &at_once);
    read_requests(input, 1 + size % 7, &in_pieces);
    require(slice_equal(buffer_slice(&at_once), buffer_slice(&in_pieces)),
            "requests do not depend on how their bytes arrive");
    buffer_free(&at_once);
    buffer_free(&in_pieces);
    return 0;
}
