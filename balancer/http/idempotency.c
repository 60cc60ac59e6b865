#include "balancer/http/idempotency.h"

#include "common/http/response.h"
#include "common/http/route.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define LONGEST_KEY 255

typedef struct {
    char bytes[LONGEST_KEY];
    size_t size;
} client_key;

static slice header_of(const http_request *write) {
    return http_header(write, "Idempotency-Key");
}

/* Bare, or a quoted string with backslash escapes. Returns what is wrong, or NULL. */
static const char *read_key(slice text, client_key *key) {
    bool quoted = text.size > 0 && text.data[0] == '"';
    size_t at = quoted;
    for (key->size = 0; at < text.size && !(quoted && text.data[at] == '"'); at++) {
        at += quoted && text.data[at] == '\\' && at + 1 < text.size;
        if (key->size == LONGEST_KEY)
            return "is longer than 255 bytes";
        key->bytes[key->size++] = text.data[at];
    }
    if (quoted && at + 1 != text.size)
        return "must end at its closing quote";
    return key->size == 0 ? "is empty" : NULL;
}

static bool has_rival(const http_request *write, slice first) {
    for (size_t i = 0; i < write->header_count; i++)
        if (slice_is_word(write->headers[i].name, "Idempotency-Key") &&
            !slice_equal(write->headers[i].value, first))
            return true;
    return false;
}

bool idempotency_check(const http_request *write) {
    slice header = header_of(write);
    if (!header.data)
        return true;
    client_key key;
    const char *fault = has_rival(write, header) ? "is given twice" : read_key(header, &key);
    if (fault)
        http_respond_error(write->ticket, 400, "bad_request", "Idempotency-Key %s", fault);
    return !fault;
}

static XXH64_hash_t hash_after(XXH64_hash_t earlier, slice bytes) {
    return XXH3_64bits_withSeed(bytes.data, bytes.size, earlier);
}

/* The route stands for the path, in which one key can be spelt in several ways. */
static uint64_t fingerprint_of(const http_request *write) {
    uint64_t hash = hash_after(write->method, slice_of(write->route->path));
    for (size_t i = 0; i < write->query_count; i++)
        hash = hash_after(hash_after(hash, write->query[i].name), write->query[i].value);
    return hash_after(hash, write->body);
}

void idempotency_wrap(const http_request *write, operation *op) {
    slice header = header_of(write);
    client_key key;
    if (!header.data || read_key(header, &key))
        return;
    XXH128_canonical_t name;
    _Static_assert(sizeof name == IDEMPOTENCY_NAME_SIZE, "a name is one such hash");
    XXH128_canonicalFromHash(
        &name, XXH3_128bits_withSeed(key.bytes, key.size, hash_after(0, write->parameter)));
    operation_make_idempotent(op, write->parameter, (const char *)&name, fingerprint_of(write));
}
