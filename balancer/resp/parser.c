#include "balancer/resp/parser.h"

#include "common/base/alloc.h"

#include <ctype.h>

#define BROKEN "ERR Protocol error: "
#define MAX_BULK (512 * MIB)

enum {
    STRANGER_MAX_WORDS = 10,
    STRANGER_MAX_BULK = 16384,
};

typedef struct {
    slice input;
    size_t at;
    resp_limits limits;
    resp_words *words;
    failure *why;
    size_t least_size;
} scanner;

static inline void add_word(resp_words *words, slice word) {
    if (words->count == words->capacity) {
        words->capacity = MAX(words->capacity * 2, 16);
        words->items = xrealloc(words->items, words->capacity * sizeof *words->items);
    }
    words->items[words->count++] = word;
}

void resp_words_free(resp_words *words) {
    free(words->items);
    buffer_free(&words->unquoted);
    *words = (resp_words){0};
}

static resp_status broken(scanner *s, const char *cause) {
    fail(s->why, BROKEN "%s", cause);
    return RESP_BROKEN;
}

static resp_status read_any_length(scanner *s, const char *invalid, int64_t *length, size_t *end) {
    const size_t longest = sizeof "-9223372036854775808" - 1;
    const char *digits = s->input.data + s->at + 1;
    size_t available = s->input.size - s->at - 1, size = 0;
    while (size < available && size <= longest && digits[size] != '\r')
        size++;
    if (size > longest)
        return broken(s, invalid);
    if (size + 2 > available)
        return RESP_PARTIAL;
    if (digits[size + 1] != '\n' || !parse_redis_integer((slice){digits, size}, length))
        return broken(s, invalid);
    *end = s->at + 1 + size + 2;
    return RESP_COMMAND;
}

/* Reads the "*3\r\n" or "$5\r\n" that starts at `s->at`, and says where it ends. Nearly all have a
 * few digits, and have arrived whole. */
static inline resp_status read_length(scanner *s, const char *invalid, int64_t *length,
                                      size_t *end) {
    enum {
        FEW_DIGITS = 3
    };
    const char *first = s->input.data + s->at + 1, *at = first;
    if (s->input.size - s->at < 1 + FEW_DIGITS + 2 || *first < '1' || *first > '9')
        return read_any_length(s, invalid, length, end);
    int64_t number = *at++ - '0';
    while (at < first + FEW_DIGITS && *at >= '0' && *at <= '9')
        number = number * 10 + (*at++ - '0');
    if (memcmp(at, "\r\n", 2) != 0)
        return read_any_length(s, invalid, length, end);
    *length = number;
    *end = (size_t)(at + 2 - s->input.data);
    return RESP_COMMAND;
}

static resp_status read_array_head(scanner *s, size_t *count) {
    int64_t length;
    resp_status status = read_length(s, "invalid multibulk length", &length, &s->at);
    if (status != RESP_COMMAND)
        return status;
    /* The name is not counted against the limit. */
    if (length > RESP_MAX_ARGUMENTS + 1)
        return broken(s, "invalid multibulk length");
    if (length > STRANGER_MAX_WORDS && s->limits.stranger)
        return broken(s, "unauthenticated multibulk length");
    *count = (size_t)MAX(length, 0);
    return RESP_COMMAND;
}

static resp_status check_bulk_length(scanner *s, int64_t length) {
    size_t size = (size_t)length;
    if (length < 0 || size > MAX_BULK)
        return broken(s, "invalid bulk length");
    if (size > STRANGER_MAX_BULK && s->limits.stranger)
        return broken(s, "unauthenticated bulk length");
    if (size > MAX(s->limits.max_value, RESP_MAX_LINE))
        return broken(s, "invalid bulk length: it exceeds maximum allowed size (--max-value)");
    if (s->at + size > RESP_MAX_COMMAND)
        return broken(s, "the command is larger than 1 GiB");
    return RESP_COMMAND;
}

static resp_status read_bulk(scanner *s) {
    if (s->at == s->input.size)
        return RESP_PARTIAL;
    if (s->input.data[s->at] != '$') {
        char found = s->input.data[s->at];
        fail(s->why, BROKEN "expected '$', got '%c'", found ? found : ' ');
        return RESP_BROKEN;
    }
    int64_t length;
    size_t start;
    resp_status status = read_length(s, "invalid bulk length", &length, &start);
    if (status == RESP_COMMAND)
        status = check_bulk_length(s, length);
    if (status != RESP_COMMAND)
        return status;
    slice word = {s->input.data + start, (size_t)length};
    s->least_size = start + word.size + 2;
    if (s->input.size < s->least_size)
        return RESP_PARTIAL;
    if (memcmp(word.data + word.size, "\r\n", 2) != 0)
        return broken(s, "expected CRLF after the bulk data");
    add_word(s->words, word);
    s->at = start + word.size + 2;
    return RESP_COMMAND;
}

/* Goes on from where `parser` stopped, and collects the words that it passes. */
static resp_status read_array(scanner *s, resp_parser *parser) {
    s->words->count = 0;
    s->at = parser->checked;
    resp_status status = s->at ? RESP_COMMAND : read_array_head(s, &parser->words_left);
    if (parser->checked == 0)
        parser->word_count = status == RESP_COMMAND ? parser->words_left : 0;
    while (status == RESP_COMMAND && parser->words_left > 0)
        if ((status = read_bulk(s)) == RESP_COMMAND)
            parser->words_left--;
    parser->checked = status == RESP_PARTIAL ? s->at : 0;
    return status;
}

static int hex_value(char digit) {
    return isdigit((unsigned char)digit) ? digit - '0' : (digit | 0x20) - 'a' + 10;
}

/* The byte that the backslash at `*at` stands for, between double quotes. */
static char unescape(slice line, size_t *at) {
    const char *escape = line.data + *at;
    if (line.size - *at >= 4 && escape[1] == 'x' && isxdigit((unsigned char)escape[2]) &&
        isxdigit((unsigned char)escape[3])) {
        *at += 4;
        return (char)(hex_value(escape[2]) << 4 | hex_value(escape[3]));
    }
    *at += 2;
    static const char letters[] = "nrtba", meanings[] = "\n\r\t\b\a";
    const char *letter = memchr(letters, escape[1], sizeof letters - 1);
    return *(letter ? &meanings[letter - letters] : &escape[1]);
}

static bool is_gap(slice line, size_t at) {
    return at == line.size || isspace((unsigned char)line.data[at]);
}

/* Appends the word at `*at` to `out`. False if a quote is left open, or is closed in mid-word. */
static bool unquote_word(slice line, size_t *at, buffer *out) {
    char quote = 0;
    while (quote ? *at < line.size : !is_gap(line, *at)) {
        char byte = line.data[*at];
        bool escapes = byte == '\\' && *at + 1 < line.size &&
                       (quote == '"' || (quote == '\'' && line.data[*at + 1] == '\''));
        if (escapes) {
            byte = unescape(line, at);
            buffer_append(out, &byte, 1);
            continue;
        }
        ++*at;
        if (quote && byte == quote)
            return is_gap(line, *at);
        if (!quote && (byte == '"' || byte == '\''))
            quote = byte;
        else
            buffer_append(out, &byte, 1);
    }
    return !quote;
}

static bool split_line(slice line, resp_words *words) {
    buffer *out = &words->unquoted;
    buffer_clear(out);
    /* With all the room taken first, no word moves while later ones are added. */
    const char *base = buffer_reserve(out, line.size);
    for (size_t at = 0; at < line.size;) {
        if (is_gap(line, at)) {
            at++;
            continue;
        }
        size_t start = buffer_size(out);
        if (!unquote_word(line, &at, out))
            return false;
        add_word(words, (slice){base + start, buffer_size(out) - start});
    }
    return true;
}

static bool is_request_line(slice line) {
    while (line.size > 0 && is_gap(line, line.size - 1))
        line.size--;
    const size_t version = sizeof " HTTP/1.1" - 1;
    return line.size > version && memcmp(line.data + line.size - version, " HTTP/", 6) == 0;
}

static resp_status read_inline(scanner *s, resp_parser *parser) {
    size_t searched = MIN(s->input.size, RESP_MAX_LINE + 1);
    const char *end = memchr(s->input.data + parser->checked, '\n', searched - parser->checked);
    parser->checked = end ? 0 : searched;
    if (!end)
        return searched > RESP_MAX_LINE ? broken(s, "too big inline request") : RESP_PARTIAL;
    slice line = {s->input.data, (size_t)(end - s->input.data)};
    s->at = line.size + 1;
    s->words->count = 0;
    if (is_request_line(line))
        return RESP_HTTP;
    return split_line(line, s->words) ? RESP_COMMAND : broken(s, "unbalanced quotes in request");
}

resp_status resp_parse(resp_parser *parser, slice input, resp_limits limits, resp_words *words,
                       size_t *size, failure *why) {
    if (input.size == 0)
        return RESP_PARTIAL;
    scanner s = {.input = input, .limits = limits, .words = words, .why = why};
    bool is_array = input.data[0] == '*', resumed = parser->checked > 0;
    resp_status status = is_array ? read_array(&s, parser) : read_inline(&s, parser);
    /* The input may have moved since the first words were passed, so they are collected anew. */
    if (status == RESP_COMMAND && is_array && resumed)
        status = read_array(&s, parser);
    *size = s.at;
    parser->least_size = status == RESP_PARTIAL ? s.least_size : 0;
    if (status != RESP_PARTIAL)
        parser->word_count = 0;
    if (status == RESP_COMMAND && words->count > 0 &&
        (slice_is_word(words->items[0], "post") || slice_is_word(words->items[0], "host:")))
        return RESP_HTTP;
    return status;
}
