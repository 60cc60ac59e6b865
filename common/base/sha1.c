#include "common/base/sha1.h"

#include <ctype.h>
#include <openssl/sha.h>

sha1_text sha1_of(slice bytes) {
    unsigned char digest[SHA_DIGEST_LENGTH] = {0};
    SHA1((const unsigned char *)(bytes.size ? bytes.data : ""), bytes.size, digest);
    sha1_text spelt = {0};
    for (size_t i = 0; i < SHA1_TEXT_SIZE; i++)
        spelt.text[i] = "0123456789abcdef"[digest[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return spelt;
}

bool sha1_parse(slice text, sha1_text *digest) {
    *digest = (sha1_text){0};
    for (size_t i = 0; i < SHA1_TEXT_SIZE && i < text.size; i++)
        digest->text[i] = (char)tolower((unsigned char)text.data[i]);
    return text.size == SHA1_TEXT_SIZE;
}
