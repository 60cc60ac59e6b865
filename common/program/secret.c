#include "common/program/secret.h"

#include "common/base/alloc.h"
#include "common/base/text.h"

#include <errno.h>
#include <stdio.h>

static bool is_blank(char c) {
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

/* HTTP drops spaces around a header's value, so they could never match. */
static slice strip_wrapping(slice text) {
    slice_take_prefix(&text, SLICE("\xef\xbb\xbf"));
    while (text.size > 0 && is_blank(text.data[0]))
        text = slice_after(text, 1);
    while (text.size > 0 && is_blank(text.data[text.size - 1]))
        text.size--;
    return text;
}

static const char *find_fault(slice secret) {
    if (secret.size == 0)
        return "is empty: write the password in it, on one line";
    if (memchr(secret.data, '\0', secret.size))
        return "is UTF-16 or binary: save it as UTF-8 text";
    if (memchr(secret.data, '\n', secret.size) || memchr(secret.data, '\r', secret.size))
        return "has more than one line: it must hold just the password";
    if (secret.size > SECRET_MAX_SIZE)
        return "is too long for a password: the limit is 1024 bytes";
    for (size_t i = 0; i < secret.size; i++)
        if ((uint8_t)secret.data[i] < ' ' || secret.data[i] == 0x7f)
            return "has a control character, which HTTP cannot carry";
    return NULL;
}

char *secret_read(const char *path, failure *why) {
    char contents[2 * SECRET_MAX_SIZE];
    FILE *file = fopen(path, "re");
    size_t size = file ? fread(contents, 1, sizeof contents, file) : 0;
    int error = !file || ferror(file) ? errno : 0;
    if (file)
        fclose(file);
    if (error) {
        fail(why, "cannot read %s: %s", path, strerror(error));
        return NULL;
    }
    slice secret = {contents, size};
    if (size < sizeof contents)
        secret = strip_wrapping(secret);
    const char *fault = find_fault(secret);
    if (fault) {
        fail(why, "%s %s", path, fault);
        return NULL;
    }
    char *copy = xcalloc(secret.size + 1, 1);
    return memcpy(copy, secret.data, secret.size);
}

static bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

static bool ends_with(const char *text, const char *end) {
    return strlen(text) > strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

const char *secret_oddity(const char *secret) {
    static const char *const quotes[][2] = {
        {"\"", "\""}, {"'", "'"}, {"`", "`"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"},
    };
    /* What comes along when text is copied from a web page. */
    static const char *const invisible[] = {"\u00a0", "\u200b", "\u202f", "\ufeff"};
    for (size_t i = 0; i < COUNT_OF(quotes); i++)
        if (starts_with(secret, quotes[i][0]) && ends_with(secret, quotes[i][1]))
            return "is in quotes, which are";
    for (size_t i = 0; i < COUNT_OF(invisible); i++)
        if (strstr(secret, invisible[i]))
            return "has a no-break or zero-width space, which is";
    return NULL;
}

bool secret_matches(const char *secret, slice offered) {
    size_t size = secret ? strlen(secret) : 0;
    if (size == 0)
        return false;
    /* The work follows the length of what was offered, which the sender knows already. */
    volatile unsigned difference = size != offered.size;
    for (size_t i = 0, j = 0; i < offered.size; i++) {
        difference |= (uint8_t)(offered.data[i] ^ secret[j]);
        j += j < size;
    }
    return difference == 0;
}
